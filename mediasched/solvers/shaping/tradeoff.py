"""What shaping gains for the clicks that it gives up: the paper's Figure 3."""

from collections.abc import Iterable, Iterator

from mediasched.solvers.shaping.duals import Duals, Shaping
from mediasched.solvers.shaping.graph import Demand, Graph
from mediasched.solvers.shaping.solver import shape_traffic


def trade_off(
    graph: Graph, demand: Demand, best_shares: Iterable[float], *, tolerance: float, start: Duals | None = None
) -> Iterator[Shaping]:
    """A plan for each least share of the best article, in rising order. Each starts from the one before."""
    for best_share in sorted(set(best_shares)):
        plan = shape_traffic(graph, demand, best_share=best_share, tolerance=tolerance, start=start)
        start = plan.duals
        yield plan
