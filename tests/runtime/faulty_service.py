"""`payload`, with the faults that cannot be caused from outside. A file in a folder switches each one on."""

import errno
import os
import sys
import time
from pathlib import Path


def install(folder):
    from payload.adapters.cameras import capture, stream
    from payload.adapters.flight_log import mcap_writer, recorder
    from payload.runtime import health_monitor, housekeeper, shedding, status
    from payload.vision import ColourDetector

    def is_on(fault):
        return (folder / fault).exists()

    def before(owner, name, act):
        plain = getattr(owner, name)
        setattr(owner, name, lambda *arguments: (act(), plain(*arguments))[1])

    def block(fault):
        while is_on(fault):
            time.sleep(0.02)

    def refuse_writing():
        if is_on("read-only"):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    def detect_badly():
        time.sleep(0.25 * is_on("overload"))
        if is_on("bad frame"):
            (folder / "bad frame").unlink()
            raise FloatingPointError("a bad frame")

    before(stream.StreamSource, "read", lambda: block("driver hangs"))
    before(mcap_writer.McapWriter, "_append", lambda: (block("slow disk"), refuse_writing()))
    before(os, "fsync", lambda: (block("slow disk"), refuse_writing()))
    before(ColourDetector, "_tables", detect_badly)
    wall_s = time.time
    time.time = lambda: 1000.0 if is_on("1970") else wall_s() + 3e7 * is_on("next year")

    # Only the waits are shortened.
    health_monitor.HEALTH_INTERVAL_S = housekeeper.ROUND_S = shedding.SHED_AFTER_S = recorder.BEHIND_S = 0.5
    status.SETTLE_S, capture.STUCK_AFTER_S = 0.5, 4.0


if __name__ == "__main__":
    from payload.cli.main import main

    install(Path(sys.argv.pop(1)))
    main()
