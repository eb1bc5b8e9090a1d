"""Notices when the machine itself stands still, as a virtual one does while its host serves others.

Run as a program, `stalls.py` keeps a thread on each core that does nothing but wake. When its standard input
is closed, it prints each span in which one of them could not.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

WAKE_S, STALL_S = 0.005, 0.02


@contextlib.contextmanager
def noting_stalls() -> Iterator[list[tuple[float, float]]]:
    """After the block, the list holds when each stall began and ended, on the monotonic clock."""
    stalls: list[tuple[float, float]] = []
    command = [sys.executable, "-I", __file__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as watcher:
        yield stalls
        spans = map(str.split, watcher.communicate()[0].splitlines())
        stalls += [(float(began), float(ended)) for began, ended in spans]


def _watch(core: int, stalls: list[str]) -> None:
    os.sched_setaffinity(0, {core})
    last_s = time.monotonic()
    while True:
        time.sleep(WAKE_S)
        if (now_s := time.monotonic()) - last_s > STALL_S:
            stalls.append(f"{last_s + WAKE_S} {now_s}\n")
        last_s = now_s


if __name__ == "__main__":
    found: list[str] = []
    for each in os.sched_getaffinity(0):
        threading.Thread(target=_watch, args=(each, found), daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        sys.stdin.read()
        sys.stdout.write("".join(found))
