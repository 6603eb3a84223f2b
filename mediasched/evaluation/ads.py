"""Replays ads. It is not written yet."""

from collections.abc import Sequence

from mediasched.evaluation.findings import Finding
from mediasched.evaluation.past import PastDay


def evaluate(days: Sequence[PastDay]) -> list[Finding]:
    return []
