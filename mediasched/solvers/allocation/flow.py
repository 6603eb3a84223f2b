"""A maximum flow that can be continued, by Dinic's algorithm.

Priorities, inventory and pacing all ask "how much more fits, now that these are served?". OR-Tools and SciPy would
start afresh each time. Here a later `push` may move earlier flow to other segments, but never lessens it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mediasched.arrays import Flags, Floats, Ints
from mediasched.kernels import compiled
from mediasched.solvers.allocation.market import Indices
from mediasched.solvers.allocation.network import Arcs, MarketNetwork

# A vertex's level is its distance from the sources, or one of these.
_UNSEEN = -1
_STUCK = -2  # no path leads from it to any room

_Unsigned = NDArray[np.uint32]  # a look-up by one of these needs no check for a negative index


class _Residual(NamedTuple):
    """Each arc twice, once from either end. Vertex v owns the entries from `first[v]` up to `first[v + 1]`."""

    first: Ints
    head: _Unsigned
    twin: _Unsigned
    """The same arc's entry at its other end."""
    spare: Ints
    """How much more can go this way. Against an arc's direction, that is the flow on it."""


class Flow:
    """A flow in a network, empty at first. Amounts are in the network's units."""

    def __init__(self, network: MarketNetwork) -> None:
        self.scale = network.scale
        self.units = network.units
        self._all_room = network.room
        self.room = network.room.copy()
        self._graph, self._backward = _residual(network)
        self._level = np.full(len(self.room), _UNSEEN, np.int32)

    def push(self, sources: Ints, wanted: Ints, priority: Floats | None = None) -> Ints:
        """Sends all it can of `wanted` from `sources`, the highest priority first, and returns what was sent."""
        priority = np.zeros(len(sources)) if priority is None else priority
        order = np.argsort(-priority, kind="stable")
        first_of_priority = np.r_[0, np.flatnonzero(np.diff(priority[order])) + 1, len(order)]
        left = wanted[order]
        self._level[:] = _UNSEEN
        _push(self._graph, self.room, sources[order].astype(np.int64), left, first_of_priority, self._level)
        sent = wanted.copy()
        sent[order] -= left
        return sent

    def blocking(self) -> Flags:
        """The vertices that the last push reached and found no way out of: one side of a minimum cut."""
        return self._level == _STUCK

    def on(self, arcs: slice) -> Ints:
        """The flow on a range of the network's arcs."""
        return self._graph.spare[self._backward[arcs]]

    def carrying(self, arcs: slice) -> tuple[Ints, Ints, _Unsigned]:
        """Those of a range of arcs that have any flow, counted from its start, with their flow and their head."""
        used = np.flatnonzero((self._graph.spare > 0)[self._backward[arcs]])
        entries = self._backward[arcs][used]
        return used, self._graph.spare[entries], self._graph.head[self._graph.twin[entries]]

    def resize(self, arcs: slice, capacity: Ints) -> None:
        """Sets the capacity of a range of arcs, to no less than they carry."""
        self._graph.spare[self._graph.twin[self._backward[arcs]]] = capacity - self.on(arcs)

    def assume(self, arcs: slice, amounts: Ints) -> None:
        """Counts amounts that were pushed from the arcs' heads as if they had come through the arcs. Then `resize`."""
        self._graph.spare[self._backward[arcs]] += amounts

    def clear(self) -> None:
        """Takes all flow back."""
        _, _, twin, spare = self._graph
        used = self._backward[(spare > 0)[self._backward]]
        spare[twin[used]] += spare[used]
        spare[used] = 0
        self.room[:] = self._all_room

    def withdraw(self, source: int) -> None:
        """Takes back all that a source has sent. Its arcs must lead straight to segments, and any into it be closed."""
        first, head, twin, spare = self._graph
        entries = slice(first[source], first[source + 1])
        sent = spare[twin[entries]]
        spare[entries] += sent
        spare[twin[entries]] = 0
        self.room[head[entries]] += sent


def _residual(network: MarketNetwork) -> tuple[_Residual, Indices]:
    """The residual graph of the empty flow, and each arc's entry at its head."""
    entries = 2 * network.arcs
    first = np.zeros(len(network.room) + 1, np.int64)
    for block in network.blocks:
        _count_ends(block, first[1:])
    np.cumsum(first, out=first)
    graph = _Residual(first, np.empty(entries, np.uint32), np.empty(entries, np.uint32), np.zeros(entries, np.int64))

    backward = np.empty(network.arcs, np.int32)
    free = first.copy()
    linked = 0
    for block in network.blocks:
        _link(block, graph, free, backward[linked:])
        linked += len(block.tail)
    return graph, backward


@compiled()
def _count_ends(arcs: Arcs, ends: Ints) -> None:
    for arc in range(len(arcs.tail)):
        ends[arcs.tail[arc]] += 1
        ends[arcs.head[arc]] += 1


@compiled(nogil=True)
def _link(arcs: Arcs, graph: _Residual, free: Ints, backward: Indices) -> None:
    """Enters each arc at the next `free` entry of either end."""
    tail, head, capacity = arcs
    for arc in range(len(tail)):
        out, back = free[tail[arc]], free[head[arc]]
        free[tail[arc]] += 1
        free[head[arc]] += 1
        graph.head[out], graph.head[back] = head[arc], tail[arc]
        graph.twin[out], graph.twin[back] = back, out
        graph.spare[out] = capacity[arc]
        backward[arc] = back


@compiled(nogil=True)
def _push(graph: _Residual, room: Ints, sources: Ints, left: Ints, first_of_priority: Ints, level: Indices) -> None:
    """Lowers `left` by what each source can send. The sources are in order of priority."""
    queue = np.empty(len(room), np.int64)
    cursor = np.empty(len(room), np.int64)  # the next entry to try at each vertex
    path = np.empty(len(room), np.int64)
    for priority in range(len(first_of_priority) - 1):
        start, end = first_of_priority[priority], first_of_priority[priority + 1]
        found = True
        while found:
            seen, found = _search(graph, room, sources[start:end], left[start:end], level, queue)
            for vertex in queue[:seen]:
                cursor[vertex] = graph.first[vertex]
            for index in range(start, end):
                if found and level[sources[index]] == 0:
                    left[index] = _send(graph, room, sources[index], left[index], level, cursor, path)
            # What cannot reach any room now never will, so lower priorities need not search it again.
            for vertex in queue[:seen]:
                level[vertex] = _UNSEEN if found else _STUCK


@compiled()
def _search(graph: _Residual, room: Ints, sources: Ints, left: Ints, level: Indices, queue: Ints) -> tuple[int, bool]:
    """Numbers the vertices by their distance from the sources, until they have room for all that is left.

    Returns how many vertices it put in the `queue`, and whether any has room.
    """
    first, head, _, spare = graph
    seen = 0
    wanted = 0.0
    for index, source in enumerate(sources):
        if level[source] != _STUCK:
            wanted += left[index]
        if left[index] > 0 and level[source] == _UNSEEN:
            level[source] = 0
            queue[seen] = source
            seen += 1
    done = 0
    room_found = 0.0
    while done < seen and room_found < wanted:
        frontier = queue[done:seen]
        done = seen
        for vertex in frontier:
            for entry in range(first[vertex], first[vertex + 1]):
                if level[head[entry]] == _UNSEEN and spare[entry] > 0:
                    level[head[entry]] = level[vertex] + 1
                    queue[seen] = head[entry]
                    seen += 1
                    room_found += room[head[entry]]
    return seen, room_found > 0


@compiled(allocates=False)
def _send(graph: _Residual, room: Ints, source: int, left: int, level: Indices, cursor: Ints, path: Ints) -> int:
    """Sends from one source along paths that go one level further at each step, and returns what is left."""
    first, head, _, spare = graph
    vertex = source
    depth = 0
    while left > 0:
        if room[vertex] > 0:
            sent = _augment(graph, path[:depth], min(left, room[vertex]))
            room[vertex] -= sent
            left -= sent
            vertex = source
            depth = 0
            continue
        entry, end = cursor[vertex], first[vertex + 1]
        while entry < end and (level[head[entry]] != depth + 1 or spare[entry] == 0):
            entry += 1
        cursor[vertex] = entry
        if entry < end:
            path[depth] = entry
            vertex = head[entry]
            depth += 1
        elif depth == 0:
            break
        else:
            level[vertex] = _UNSEEN  # a dead end for the rest of this round
            depth -= 1
            vertex = head[path[depth - 1]] if depth else source
    return left


@compiled(allocates=False, inline=True)
def _augment(graph: _Residual, path: Ints, most: int) -> int:
    """Sends as much as the path's entries allow, up to `most`, and returns the amount."""
    sent = most
    for entry in path:
        sent = min(sent, graph.spare[entry])
    for entry in path:
        graph.spare[entry] -= sent
        graph.spare[graph.twin[entry]] += sent
    return sent
