"""The running order of the featured slot."""

from mediasched.solvers.schedule.articles import Article
from mediasched.solvers.schedule.paper import Guarantee
from mediasched.solvers.schedule.result import Placement, Schedule
from mediasched.solvers.schedule.solver import Method, solve_schedule

__all__ = ["Article", "Guarantee", "Method", "Placement", "Schedule", "solve_schedule"]
