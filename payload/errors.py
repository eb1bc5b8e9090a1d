"""The error for mistakes that the user can fix."""

import difflib
from collections.abc import Sequence


class InputError(ValueError):
    """A file, setting or argument is unusable. The command line prints the message and exits with 2."""


def suggestion(typed: str, known: Sequence[str]) -> str:
    """What to say after a name that is not known."""
    close = difflib.get_close_matches(typed, known, n=1)
    return f"did you mean {close[0]}?" if close else f"the choices are {', '.join(known) or 'none'}"
