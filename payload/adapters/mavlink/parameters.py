"""Reads the autopilot's parameters by name. It does no I/O and reads no clock."""

import math
import struct
from collections import Counter
from collections.abc import Iterable

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.framing import Packet
from payload.records.telemetry import Autopilot, LandedState, Parameter, Telemetry

ASK_GAP_S = 0.03  # ArduPilot drops the requests that overflow its short queue
RETRY_S = 0.5
BY_NAME = -1
GIMBAL_PARAMETERS, VTOL_PARAMETERS = ("MNT1_TYPE",), ("Q_TAILSIT_ENABLE", "Q_TRIM_PITCH")
RC_OPTIONS = tuple(f"RC{channel}_OPTION" for channel in range(5, 17))
POSE_PARAMETERS = (*GIMBAL_PARAMETERS, *VTOL_PARAMETERS, *RC_OPTIONS)
EAGER_ASKS, EAGER_ASK_S, PATIENT_ASK_S = 5, 1.0, 30.0


def read_pose_parameter(answer: Message, received_s: float) -> Parameter | None:
    name = answer.param_id.partition(b"\0")[0].decode(errors="replace")
    is_wanted = name in POSE_PARAMETERS and math.isfinite(answer.param_value)
    return Parameter(received_s, name, answer.param_value) if is_wanted else None


class PoseParameters:
    """Asks ArduPilot for the parameters that change what its attitudes mean.

    It asks again now and then, so that a change is noticed and every part of a long log holds them.
    """

    def __init__(self, has_gimbal: bool) -> None:
        self._due_s = dict.fromkeys(GIMBAL_PARAMETERS if has_gimbal else (), -math.inf)
        self._asks: Counter[str] = Counter()

    def hear(self, record: Telemetry) -> None:
        if isinstance(record, LandedState) and record.vtol:
            self._due_s = dict.fromkeys(VTOL_PARAMETERS, -math.inf) | self._due_s
        elif isinstance(record, Parameter) and record.name in self._due_s:
            self._due_s[record.name] = record.received_s + PATIENT_ASK_S

    def poll(self, address: tuple[int, int], now_s: float) -> list[Message]:
        name = next((name for name, due_s in self._due_s.items() if due_s <= now_s), None)
        if name is None:
            return []
        self._asks[name] += 1
        self._due_s[name] = now_s + (EAGER_ASK_S if self._asks[name] < EAGER_ASKS else PATIENT_ASK_S)
        return [mav.MAVLink_param_request_read_message(*address, name.encode(), BY_NAME)]


class ParameterReader:
    """Asks until it is answered. An autopilot does not answer at all for a name that it lacks."""

    def __init__(self, names: Iterable[str], autopilot: Autopilot) -> None:
        self.values: dict[str, float] = {}
        self._autopilot = autopilot
        self._asked_s = dict.fromkeys(names, -math.inf)  # of those still unanswered
        self._sent_s = -math.inf

    def poll(self, address: tuple[int, int], now_s: float) -> list[Message]:
        name = min(self._asked_s, key=self._asked_s.__getitem__, default=None)
        if name is None or now_s - self._asked_s[name] < RETRY_S or now_s - self._sent_s < ASK_GAP_S:
            return []
        self._asked_s[name] = self._sent_s = now_s
        return [mav.MAVLink_param_request_read_message(*address, name.encode(), BY_NAME)]

    def on_packet(self, packet: Packet) -> None:
        """Takes any packet from the autopilot."""
        if packet.message_id != mav.MAVLINK_MSG_ID_PARAM_VALUE:
            return
        answer = packet.unpack()
        name, value = answer.param_id.partition(b"\0")[0].decode(errors="replace"), answer.param_value
        if self._autopilot is Autopilot.PX4 and answer.param_type == mav.MAV_PARAM_TYPE_INT32:
            # From the packet itself: as a float, a negative integer is a NaN, whose bits may not last.
            (value,) = struct.unpack_from("<i", packet.payload)
        if name in self._asked_s and math.isfinite(value):
            del self._asked_s[name]
            self.values[name] = value
