"""For tests that drive real threads, sockets and processes."""

import socket
import time

PAUSES_S = (0.002, 0.05)  # short at first, for what passes quickly; then long, to spare the processor


def wait_for(condition, timeout_s=200):
    """The condition's first true value. The deadline is long, for loaded machines."""
    began_s = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - began_s
        assert waited_s < timeout_s, "timed out"
        time.sleep(min(PAUSES_S[0] + waited_s / 50, PAUSES_S[1]))
    return value


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
