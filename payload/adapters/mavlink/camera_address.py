"""The camera's component id, which it gives up to any real camera that uses the same one."""

import math
from collections import deque

from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.framing import Packet

# ArduPilot drives 100 and 101 as its own two cameras, so neither is taken unless the settings say so.
SPARE_IDS = range(mav.MAV_COMP_ID_CAMERA6, mav.MAV_COMP_ID_CAMERA2, -1)
CAMERA_IDS = range(mav.MAV_COMP_ID_CAMERA, mav.MAV_COMP_ID_CAMERA6 + 1)
LISTEN_S = 1.5  # for other cameras' heartbeats, before the first of its own
ECHOES_REMEMBERED = 64


class CameraAddress:
    def __init__(self, wanted: int) -> None:
        """`wanted` is 0 for no camera."""
        self._wanted = wanted
        self._taken: set[int] = set()
        self._own: deque[bytes] = deque(maxlen=ECHOES_REMEMBERED)
        self._speaks_s = math.inf

    @property
    def component(self) -> int | None:
        choices = (self._wanted, *SPARE_IDS) if self._wanted else ()
        return next((choice for choice in choices if choice not in self._taken), None)

    def may_speak(self, now_s: float) -> bool:
        self._speaks_s = min(self._speaks_s, now_s + LISTEN_S)
        return now_s >= self._speaks_s and self.component is not None

    def on_sent(self, heartbeat: bytes) -> None:
        self._own.append(heartbeat)

    def on_heartbeat(self, packet: Packet) -> str | None:
        """For one from the aircraft's system. Returns a text for the operator if the camera had to move."""
        if packet.component not in CAMERA_IDS or packet.raw in self._own:  # a router may echo our own
            return None
        before = self.component
        self._taken.add(packet.component)
        if self.component == before:
            return None
        if self.component is None:
            return "No camera id is free: ground stations will not list the payload's camera"
        return f"Camera id {before} is taken; the payload uses {self.component}"
