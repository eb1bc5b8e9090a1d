"""Lets the loop go first when the processor is short."""

import os
import sys

SOON, WHEN_IDLE = 5, 10  # nicenesses, at which a thread gets a third and a ninth of the loop's share


def yield_to_the_loop(niceness: int = WHEN_IDLE) -> None:
    """Lowers the priority of the calling thread, and of any that it starts."""
    if sys.platform == "linux":  # elsewhere this would slow every thread
        os.nice(niceness)
