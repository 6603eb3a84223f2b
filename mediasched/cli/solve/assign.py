"""`mediasched solve assign`."""


def assign() -> None:
    """This command is not written yet. Example: mediasched --help"""
    raise NotImplementedError
