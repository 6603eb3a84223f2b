"""Whether shaping is worth its lost clicks: the experiments of the traffic-shaping paper, on a site's past days."""

from mediasched.evaluation.shaping.findings import evaluate

__all__ = ["evaluate"]
