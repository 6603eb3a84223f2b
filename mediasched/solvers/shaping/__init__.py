"""Traffic shaping: choose each visitor's article, and the ads behind it, so that guaranteed contracts are delivered."""

from mediasched.solvers.shaping.articles import Dials
from mediasched.solvers.shaping.duals import Duals, Shaping, reconstruct
from mediasched.solvers.shaping.graph import Demand, Graph, build_graph
from mediasched.solvers.shaping.pages import Pages, link_pages
from mediasched.solvers.shaping.solver import shape_traffic

__all__ = [
    "Demand",
    "Dials",
    "Duals",
    "Graph",
    "Pages",
    "Shaping",
    "build_graph",
    "link_pages",
    "reconstruct",
    "shape_traffic",
]
