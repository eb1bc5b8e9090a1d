"""MAVLink's gimbal manager protocol, and the zoom that a camera reports."""

import math

from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import command_long
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Interval
from payload.adapters.mavlink.parameters import BY_NAME, RC_OPTIONS
from payload.records.requests import PointGimbal, ReleaseGimbal
from payload.records.telemetry import Autopilot, CameraZoom, GimbalControl, GimbalHolder, GimbalLimits

MYSELF, UNCHANGED, RELEASE = -2, -1, -3  # as DO_GIMBAL_MANAGER_CONFIGURE names a holder
FIRST_GIMBAL = (0, 1, mav.MAV_COMP_ID_GIMBAL)  # the device ids that it goes by
LIMITS_HZ = 0.2
EAGER_ROUNDS, EAGER_ASK_S, PATIENT_ASK_S = 2, 0.1, 3.0
LEVELLED = mav.GIMBAL_MANAGER_FLAGS_ROLL_LOCK | mav.GIMBAL_MANAGER_FLAGS_PITCH_LOCK
FIELD_OF_VIEW_DEG = (0.1, 170.0)


def read_limits(m: Message, received_s: float) -> GimbalLimits | None:
    """PX4 gives NaN for a limit that the gimbal has not stated."""
    if (
        m.gimbal_device_id not in FIRST_GIMBAL
        or not m.cap_flags & mav.GIMBAL_MANAGER_CAP_FLAGS_HAS_PITCH_AXIS
    ):
        return None
    pitch_rad = _span(m.pitch_min, m.pitch_max, (-math.pi / 2, 0.0))
    yaw_rad = _span(m.yaw_min, m.yaw_max, (-math.pi, math.pi))
    has_yaw = m.cap_flags & mav.GIMBAL_MANAGER_CAP_FLAGS_HAS_YAW_AXIS
    return GimbalLimits(received_s, pitch_rad, yaw_rad if has_yaw else (0.0, 0.0))


def _span(least: float, most: float, unstated: tuple[float, float]) -> tuple[float, float]:
    return (max(least, -math.pi), min(most, math.pi)) if -math.tau <= least < most <= math.tau else unstated


def read_control(m: Message, received_s: float, system_id: int | None) -> GimbalControl | None:
    if m.gimbal_device_id not in FIRST_GIMBAL:
        return None
    if (m.primary_control_sysid, m.primary_control_compid) == (system_id, PAYLOAD_COMPONENT):
        return GimbalControl(received_s, GimbalHolder.PAYLOAD)
    return GimbalControl(received_s, GimbalHolder.OTHER if m.primary_control_sysid else GimbalHolder.NOBODY)


def read_field_of_view(m: Message, received_s: float) -> CameraZoom | None:
    is_stated = FIELD_OF_VIEW_DEG[0] <= m.hfov <= FIELD_OF_VIEW_DEG[1]
    return CameraZoom(received_s, hfov_rad=math.radians(m.hfov)) if is_stated else None


def read_zoom_level(m: Message, received_s: float) -> CameraZoom | None:
    return CameraZoom(received_s, level=m.zoomLevel / 100) if 0 <= m.zoomLevel <= 100 else None


class GimbalOutput:
    """Each request is sent once, because a retry could undo what the operator has done since."""

    def __init__(self, aircraft: AircraftFacts, is_pointed: bool) -> None:
        self._aircraft, self._is_pointed = aircraft, is_pointed
        self._limits_due, self._option_asks, self._option_due_s = Interval(LIMITS_HZ), 0, -math.inf
        self._request: PointGimbal | ReleaseGimbal | None = None

    def submit(self, request: PointGimbal | ReleaseGimbal) -> None:
        self._request = request

    def poll(self, now_s: float) -> list[Message]:
        request, self._request = self._request, None
        if not (self._is_pointed and self._aircraft.is_connected(now_s)):
            return []
        commands: list[tuple[float, ...]] = []
        if self._limits_due.due(now_s):
            commands.append((mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_GIMBAL_MANAGER_INFORMATION))
        if isinstance(request, ReleaseGimbal) or (request and request.takes_control):
            holder = RELEASE if isinstance(request, ReleaseGimbal) else MYSELF
            commands.append((mav.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE, holder, holder, UNCHANGED, UNCHANGED))
        if isinstance(request, PointGimbal):
            flags = LEVELLED | mav.GIMBAL_MANAGER_FLAGS_YAW_LOCK * request.yaw_from_north
            angles_deg = math.degrees(request.pitch_rad), math.degrees(request.yaw_rad)
            commands.append((mav.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW, *angles_deg, math.nan, math.nan, flags))
        messages = [command_long(self._aircraft.address, int(first), *rest) for first, *rest in commands]
        return messages + self._ask_for_sticks(now_s)

    def _ask_for_sticks(self, now_s: float) -> list[Message]:
        """ArduPilot does not report that a stick has taken the gimbal, so we learn which sticks can."""
        if self._aircraft.autopilot is not Autopilot.ARDUPILOT or now_s < self._option_due_s:
            return []
        rounds, index = divmod(self._option_asks, len(RC_OPTIONS))
        self._option_asks += 1
        self._option_due_s = now_s + (EAGER_ASK_S if rounds < EAGER_ROUNDS else PATIENT_ASK_S)
        name = RC_OPTIONS[index].encode()
        return [mav.MAVLink_param_request_read_message(*self._aircraft.address, name, BY_NAME)]
