"""The optional packages that an aircraft does without, and how to install them."""

import importlib.util
import os
import shlex
import sys
from pathlib import Path


def _quoted(word: str) -> str:
    if os.name == "nt":  # where single quotes are not quotes
        return f'"{word}"' if " " in word else word
    return shlex.quote(word)


def describe_extra(extra: str) -> str:
    """The extra's name, with a command that installs it.

    The command names our source folder. This project is not on PyPI, so asking pip for it by name could
    fetch someone else's package.
    """
    clone = Path(__file__).resolve().parents[1]
    pip = f"{_quoted(sys.executable)} -m pip install"
    if (clone / "setup.cfg").is_file() and (clone / "tools" / "setup").is_file():
        return f"the {extra} extra ({pip} --editable {_quoted(f'{clone}[{extra}]')})"
    return f"the {extra} extra (in a clone of this project, run {pip} '.[{extra}]')"


GROUND_EXTRA = describe_extra("ground")


def installed(*packages: str) -> bool:
    """Whether all are installed. It does not import them, which can take seconds."""
    return all(map(importlib.util.find_spec, packages))
