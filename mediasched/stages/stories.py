"""The stories stage."""

from mediasched.stages.run import Run, Skip


def build(run: Run) -> None:
    raise Skip("is not written yet.")
