"""`mediasched inventory`."""


def inventory() -> None:
    """This command is not written yet. Example: mediasched --help"""
    raise NotImplementedError
