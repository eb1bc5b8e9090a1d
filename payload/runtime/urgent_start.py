"""Whether a start is urgent. It imports nothing heavy, so that it can be asked first."""

import os
from pathlib import Path

MARK_NAME = "on-vision"


def was_left_on_vision(folder: Path) -> bool:
    """An autopilot that the last run left on vision fails safe within seconds, unless it is fed again."""
    return os.path.exists(folder / MARK_NAME)  # noqa: PTH110  Path.exists raises for a folder that is shut
