"""`mediasched report`."""


def report() -> None:
    """This command is not written yet. Example: mediasched --help"""
    raise NotImplementedError
