"""The failures that a user can act on. Anything else is a bug and keeps its traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


class MediaschedError(Exception):
    """A failure whose message says what happened and what to do. The command exits with status 1."""


class InputError(MediaschedError, ValueError):
    """Bad input or settings. The message names the place and the fix, and the command exits with status 2."""


@contextmanager
def exit_on_failure() -> Iterator[None]:
    """Ends a command with the message and the exit status of such a failure."""
    try:
        yield
    except MediaschedError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
