"""A pair of pseudo-terminals that stands for the cable between an autopilot and what is plugged into it."""

import select
import threading

from payload.adapters.mavlink.framing import Framer
from payload.sim.live.connection import Pty


class NullModem:
    """Both ends are devices. `edit` gives the bytes that arrive for each packet from the first."""

    def __init__(self, edit=lambda packet: packet.raw):
        self._edit, self._framer = edit, Framer()
        self._cables = Pty(None), Pty(None)
        self.devices = [str(cable.path) for cable in self._cables]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def _carry(self):
        a, b = self._cables
        while not self._stop.is_set():
            for end in select.select([a, b], [], [], 0.1)[0]:
                data = b"".join(end.read(0))
                if end is a:
                    b.write(b"".join(map(self._edit, self._framer.feed(data))))
                else:
                    a.write(data)

    def close(self):
        self._stop.set()
        self._thread.join()
        for cable in self._cables:
            cable.close()
