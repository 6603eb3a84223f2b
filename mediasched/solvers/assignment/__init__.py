"""Chooses the ads that each page rotates, by a minimum-cost flow on the graph of possible placements."""

from mediasched.solvers.assignment.solver import Assignment, PossibilityGraph, assign_ads

__all__ = ["Assignment", "PossibilityGraph", "assign_ads"]
