"""`mediasched init`."""


def init() -> None:
    """This command is not written yet. Example: mediasched --help"""
    raise NotImplementedError
