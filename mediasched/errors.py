"""The failures that a user can act on. Anything else is a bug and keeps its traceback."""


class MediaschedError(Exception):
    """A failure whose message says what happened and what to do. The command exits with status 1."""


class InputError(MediaschedError, ValueError):
    """Bad input or settings. The message names the place and the fix, and the command exits with status 2."""
