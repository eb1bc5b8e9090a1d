"""Holds a process and its children to half of one core, as a stand-in for a slower computer.

They are pinned to one core, and stopped for half of every 10 ms. Work of more than a few milliseconds then
takes about twice as long. A cgroup's quota would need root, and its usual 100 ms period spans three steps.

Run as a program, `throttle.py PID CORE` does the stopping, until its standard input is closed.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

TURN_S = 0.005
RECOUNT_TURNS = 20


def family(pid: int) -> list[int]:
    """The process and all its descendants."""
    found = [pid]
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):  # the thread has ended
            found += [each for child in children.read_text().split() for each in family(int(child))]
    return found


def processor_s(pid: int) -> float:
    """Used so far by the process and its descendants, living or dead."""
    ticks = 0
    for each in family(pid):
        with contextlib.suppress(OSError):
            ticks += sum(map(int, Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def _pin(pid: int, cores: set[int]) -> None:
    for thread in Path(f"/proc/{pid}/task").glob("*"):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread.name), cores)


@contextlib.contextmanager
def held_to_half_a_core(pid: int) -> Iterator[None]:
    """Meanwhile this process keeps to the other cores, if there are any."""
    cores = os.sched_getaffinity(0)
    core = max(cores)
    command = [sys.executable, "-I", __file__, str(pid), str(core)]
    # Ctrl-C must not end it while it has the others stopped.
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=os.setpgrp) as throttle:
        _pin(os.getpid(), cores - {core} or cores)
        try:
            yield
            if throttle.poll() is not None:
                raise ChildProcessError("the process that holds the payload to half a core has failed")
        finally:
            _pin(os.getpid(), cores)


def _throttle(pid: int, core: int) -> None:
    """Turns stay on one grid, so that a late one does not change the share in the long run."""

    def send(number: int) -> None:
        for each in members:
            with contextlib.suppress(ProcessLookupError):
                os.kill(each, number)

    members, turns, due_s = [pid], 0, time.monotonic()
    try:
        while not select.select([sys.stdin], [], [], max(due_s - time.monotonic(), 0))[0]:
            send(signal.SIGSTOP)
            if turns % RECOUNT_TURNS == 0:
                for new in set(now := family(pid)) - set(members if turns else ()):
                    _pin(new, {core})
                members = now
            time.sleep(max(due_s + TURN_S - time.monotonic(), 0))
            send(signal.SIGCONT)
            turns, due_s = turns + 1, due_s + 2 * TURN_S
    finally:
        send(signal.SIGCONT)


if __name__ == "__main__":
    _throttle(*map(int, sys.argv[1:]))
