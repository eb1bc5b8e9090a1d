"""Pseudo-terminals that stand for the cables between an autopilot and what is plugged into it."""

import contextlib
import os
import select
import threading
import tty


class Cable:
    """One end is a device that SITL opens, and the other a descriptor."""

    def __init__(self):
        self.fd, self._held = os.openpty()
        tty.setraw(self._held)
        os.set_blocking(self.fd, False)
        self.device = os.ttyname(self._held)

    def write(self, data):
        with contextlib.suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
            os.write(self.fd, data)

    def close(self):
        os.close(self.fd)
        os.close(self._held)


class NullModem:
    """Both ends are devices."""

    def __init__(self):
        self._cables = Cable(), Cable()
        self.devices = [cable.device for cable in self._cables]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        a, b = self._cables
        while not self._stop.is_set():
            for fd in select.select([a.fd, b.fd], [], [], 0.1)[0]:
                with contextlib.suppress(BlockingIOError):
                    (b if fd == a.fd else a).write(os.read(fd, 4096))

    def close(self):
        self._stop.set()
        self._thread.join()
        for cable in self._cables:
            cable.close()
