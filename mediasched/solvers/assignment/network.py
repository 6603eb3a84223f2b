"""A flow network that is built from arrays, and gives the node potentials that OR-Tools keeps to itself."""

import numpy as np
from numpy.typing import ArrayLike
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from mediasched.arrays import Ints


class Network:
    def __init__(self) -> None:
        self._solver = SimpleMinCostFlow()
        self._nodes = 0
        self._arcs: list[Ints] = []

    def add_nodes(self, supply: ArrayLike) -> Ints:
        """One node for each supply. A demand is a negative supply."""
        supplies = np.atleast_1d(supply).astype(np.int64)
        nodes = self._nodes + np.arange(len(supplies))
        self._solver.set_nodes_supplies(nodes.astype(np.int32), supplies)
        self._nodes += len(nodes)
        return nodes

    def add_arcs(self, tail: ArrayLike, head: ArrayLike, capacity: ArrayLike, cost: ArrayLike = 0) -> Ints:
        """One arc for each element of the broadcast arguments."""
        arcs = np.array(np.broadcast_arrays(tail, head, capacity, cost), dtype=np.int64)
        self._arcs.append(arcs)
        return self._solver.add_arcs_with_capacity_and_unit_cost(*arcs[:2].astype(np.int32), *arcs[2:])

    def solve(self) -> Ints:
        """The flow on each arc: the cheapest way to move as much of the supply as can be moved."""
        status = self._solver.solve_max_flow_with_min_cost()
        if status != self._solver.OPTIMAL:
            raise ArithmeticError(f"The minimum-cost flow ended with status {status.name}.")
        return self._solver.flows(np.arange(self._solver.num_arcs(), dtype=np.int32))

    def potentials(self, flow: Ints) -> Ints:
        """Shortest distances in the residual network of an optimal flow, which are its dual solution (Bellman-Ford)."""
        tail, head, capacity, cost = np.hstack(self._arcs)
        residual = np.hstack(
            [np.array([tail, head, cost])[:, flow < capacity], np.array([head, tail, -cost])[:, flow > 0]]
        )
        tail, head, cost = residual
        distance = np.zeros(self._nodes, dtype=np.int64)
        for _ in range(self._nodes):
            reach = distance[tail] + cost
            shorter = reach < distance[head]
            if not shorter.any():
                break
            np.minimum.at(distance, head[shorter], reach[shorter])
        return distance
