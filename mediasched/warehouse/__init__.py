"""The only code that reads or writes the warehouse."""

from mediasched.warehouse.plan import Plan
from mediasched.warehouse.published import Warehouse

__all__ = ["Plan", "Warehouse"]
