"""The running order and the ads as one plan: the featured slot sends readers to the contracts that lack them."""

from mediasched.solvers.steering.ads import AdMarket
from mediasched.solvers.steering.orders import Orders
from mediasched.solvers.steering.solver import Steering, steer

__all__ = ["AdMarket", "Orders", "Steering", "steer"]
