"""`mediasched check`."""


def check() -> None:
    """This command is not written yet. Example: mediasched --help"""
    raise NotImplementedError
