"""Guaranteed ads: which contract gets which impressions, and how many can still be sold."""

from mediasched.solvers.allocation.demand import Demand, Objective
from mediasched.solvers.allocation.inventory import Inventory, count_inventory
from mediasched.solvers.allocation.market import Market
from mediasched.solvers.allocation.priced import Duals
from mediasched.solvers.allocation.solver import Allocation, Method, allocate

__all__ = [
    "Allocation",
    "Demand",
    "Duals",
    "Inventory",
    "Market",
    "Method",
    "Objective",
    "allocate",
    "count_inventory",
]
