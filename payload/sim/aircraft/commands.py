"""COMMAND_LONG and COMMAND_INT, obeyed or refused as each autopilot does."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from payload.adapters.mavlink.dialect import Message, mav
from payload.sim.aircraft.autopilot import TAKE_OFF_HEIGHT_M, SimAutopilot
from payload.sim.aircraft.failsafes import SimFailsafes
from payload.sim.aircraft.gimbal import SimGimbal
from payload.sim.aircraft.mission import ABOVE_HOME, place_ned_m
from payload.sim.aircraft.modes import Mode, mode_numbers
from payload.sim.aircraft.plane_control import MAX_CLIMB_M_S, PlaneControl
from payload.sim.aircraft.streams import StreamSchedule
from payload.sim.aircraft.wire import SimPort

ACCEPTED, DENIED, FAILED = mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_DENIED, mav.MAV_RESULT_FAILED
COURSE, HEADING, AUTOMATIC = 0, 1, 2  # MAVLink's HEADING_TYPE
LEAST_TURN_M_S2 = 0.05


@dataclass(frozen=True, slots=True)
class ReceivedCommand:
    p1: float
    p2: float
    p3: float
    p4: float
    frame: int
    lat_e7: float
    lon_e7: float
    z: float
    sender: tuple[int, int] = (0, 0)
    flags: int = 0  # the fifth parameter, where that is no position


def _whole(value: float) -> int:
    return int(value) if math.isfinite(value) else -1


def _configure_gimbal(gimbal: SimGimbal, command: ReceivedCommand) -> int:
    gimbal.configure(command.p1, command.p2, command.sender)
    return ACCEPTED


def _point_gimbal(gimbal: SimGimbal, command: ReceivedCommand) -> int:
    from_north = bool(max(command.flags, 0) & mav.GIMBAL_MANAGER_FLAGS_YAW_LOCK)
    return ACCEPTED if gimbal.point(command.p1, command.p2, from_north, command.sender) else DENIED


class CommandHandler:
    def __init__(
        self,
        autopilot: SimAutopilot,
        streams: StreamSchedule,
        port: SimPort,
        failsafes: SimFailsafes,
        gimbal: SimGimbal | None = None,
    ) -> None:
        self._failsafes = failsafes
        self._autopilot, self._streams, self._port = autopilot, streams, port
        self.handlers = {"COMMAND_LONG": self._obey, "COMMAND_INT": self._obey}
        self._known: dict[int, Callable[[ReceivedCommand], int]] = {
            mav.MAV_CMD_SET_MESSAGE_INTERVAL: self._set_interval,
            mav.MAV_CMD_REQUEST_MESSAGE: lambda c: self._send(_whole(c.p1)),
            mav.MAV_CMD_GET_HOME_POSITION: lambda c: self._send(mav.MAVLINK_MSG_ID_HOME_POSITION),
            mav.MAV_CMD_COMPONENT_ARM_DISARM: lambda c: ACCEPTED if autopilot.arm(c.p1 == 1) else FAILED,
            mav.MAV_CMD_DO_SET_MODE: self._set_mode,
            mav.MAV_CMD_NAV_RETURN_TO_LAUNCH: lambda c: self._enter(Mode.RTL),
            mav.MAV_CMD_DO_SET_MISSION_CURRENT: self._set_mission_current,
            mav.MAV_CMD_DO_REPOSITION: self._reposition,
            mav.MAV_CMD_DO_CHANGE_SPEED: self._change_speed,
        }
        if gimbal:
            self._known[mav.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE] = partial(_configure_gimbal, gimbal)
            self._known[mav.MAV_CMD_DO_GIMBAL_MANAGER_PITCHYAW] = partial(_point_gimbal, gimbal)
        if not autopilot.px4:
            self._known[mav.MAV_CMD_SET_EKF_SOURCE_SET] = self._select_source
        if autopilot.aircraft.kind == "copter":
            self._known[mav.MAV_CMD_NAV_TAKEOFF] = self._px4_take_off if autopilot.px4 else self._take_off
            self._known[mav.MAV_CMD_NAV_LAND] = lambda c: self._enter(Mode.LAND)
        elif not (autopilot.px4 or autopilot.aircraft.small_firmware):
            self._known[mav.MAV_CMD_GUIDED_CHANGE_SPEED] = self._guided(self._guided_speed)
            self._known[mav.MAV_CMD_GUIDED_CHANGE_ALTITUDE] = self._guided(self._guided_altitude)
            self._known[mav.MAV_CMD_GUIDED_CHANGE_HEADING] = self._guided(self._guided_heading)

    def _obey(self, m: Message, t_s: float) -> None:
        if m.get_type() == "COMMAND_INT":
            position = (m.frame, m.x, m.y, m.z)
        else:
            position = (mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, m.param5 * 1e7, m.param6 * 1e7, m.param7)
        if self._autopilot.px4:  # which takes every command's altitude as above sea level
            position = (mav.MAV_FRAME_GLOBAL, *position[1:])
        known, sender = self._known.get(m.command), (m.get_srcSystem(), m.get_srcComponent())
        flags = m.x if m.get_type() == "COMMAND_INT" else _whole(m.param5)
        result = (
            known(ReceivedCommand(m.param1, m.param2, m.param3, m.param4, *position, sender, flags))
            if known
            else mav.MAV_RESULT_UNSUPPORTED
        )
        self._port.send(mav.MAVLink_command_ack_message(m.command, result, 0, 0, *sender), t_s)

    def _set_interval(self, command: ReceivedCommand) -> int:
        if self._autopilot.px4 and command.p1 == mav.MAVLINK_MSG_ID_HEARTBEAT:
            return FAILED
        return ACCEPTED if self._streams.set_interval(_whole(command.p1), command.p2) else DENIED

    def _send(self, message_id: int) -> int:
        return ACCEPTED if self._streams.send(message_id, self._autopilot.estimate.t_s) else FAILED

    def _enter(self, mode: Mode) -> int:
        return ACCEPTED if self._autopilot.set_mode(mode) else FAILED

    def _set_mode(self, command: ReceivedCommand) -> int:
        aircraft, number = self._autopilot.aircraft, _whole(command.p2)
        if self._autopilot.px4:
            number = number << 16 | max(_whole(command.p3), 0) << 24
        modes = {number: mode for mode, number in mode_numbers(aircraft.autopilot, aircraft.kind).items()}
        return self._enter(modes[number]) if number in modes else FAILED

    def _set_mission_current(self, command: ReceivedCommand) -> int:
        mission = self._autopilot.mission
        if not 0 <= command.p1 < len(mission.items):
            return FAILED
        mission.current = max(int(command.p1), mission.first)
        self._autopilot.restart_item()
        return ACCEPTED

    def _select_source(self, command: ReceivedCommand) -> int:
        if _whole(command.p1) not in (1, 2, 3):
            return DENIED
        estimator = self._autopilot.estimator
        estimator.vision_selected = _whole(command.p1) == self._autopilot.aircraft.vision_source_set
        estimator.gps_selected = not estimator.vision_selected
        return ACCEPTED

    def _change_speed(self, command: ReceivedCommand) -> int:
        steered = self._autopilot.px4 or self._autopilot.mode in (Mode.GUIDED, Mode.AUTO)
        horizontal = command.p1 in (mav.SPEED_TYPE_AIRSPEED, mav.SPEED_TYPE_GROUNDSPEED)
        return ACCEPTED if steered and horizontal and self._autopilot.change_speed(command.p2) else FAILED

    def _reposition(self, command: ReceivedCommand) -> int:
        """ArduPilot flies this in GUIDED and ignores its speed. PX4 flies it in HOLD."""
        autopilot, control = self._autopilot, self._autopilot.control
        position = place_ned_m(autopilot.globe, command.frame, command.lat_e7, command.lon_e7, command.z)
        if position is None or self._failsafes.is_outside(*position[:2]):
            return DENIED
        mode = Mode.LOITER if autopilot.px4 else Mode.GUIDED
        may_change_mode = max(_whole(command.p2), 0) & mav.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE
        if autopilot.mode is not mode and not (may_change_mode and autopilot.set_mode(mode)):
            return FAILED if isinstance(control, PlaneControl) else DENIED
        if isinstance(control, PlaneControl):
            control.go_to(position, clockwise=autopilot.px4 or not abs(command.p4) > 0)
            if 0 < command.p3 < math.inf:
                control.radius_m = command.p3
        elif autopilot.flying:
            control.go_to(position)
        if autopilot.px4:
            autopilot.change_speed(command.p1)
        return ACCEPTED

    def _take_off(self, command: ReceivedCommand) -> int:
        autopilot = self._autopilot
        if command.frame not in ABOVE_HOME:
            return DENIED
        ready = autopilot.armed and not autopilot.flying and autopilot.mode is Mode.GUIDED
        if not (ready and autopilot.height_m < command.z < math.inf):
            return FAILED
        autopilot.take_off(autopilot.globe.home.alt_amsl_m + command.z)
        return ACCEPTED

    def _px4_take_off(self, command: ReceivedCommand) -> int:
        autopilot = self._autopilot
        if not (autopilot.armed and autopilot.set_mode(Mode.TAKEOFF)):
            return mav.MAV_RESULT_TEMPORARILY_REJECTED
        default_m = autopilot.globe.home.alt_amsl_m + TAKE_OFF_HEIGHT_M
        autopilot.take_off(
            command.z if -autopilot.estimate.position_ned_m[2] < command.z < math.inf else default_m
        )
        return ACCEPTED

    def _guided(
        self, obey: Callable[[PlaneControl, ReceivedCommand], int]
    ) -> Callable[[ReceivedCommand], int]:
        def only_in_guided(command: ReceivedCommand) -> int:
            control = self._autopilot.control
            guided = self._autopilot.mode is Mode.GUIDED
            return obey(control, command) if guided and isinstance(control, PlaneControl) else FAILED

        return only_in_guided

    def _guided_speed(self, control: PlaneControl, command: ReceivedCommand) -> int:
        if command.p1 != mav.SPEED_TYPE_AIRSPEED:
            return DENIED
        return ACCEPTED if self._autopilot.change_speed(command.p2) else FAILED

    def _guided_altitude(self, control: PlaneControl, command: ReceivedCommand) -> int:
        position = place_ned_m(self._autopilot.globe, command.frame, 0, 0, command.z)
        if position is None or command.z in (0.0, -1.0):
            return DENIED
        control.commanded_down_m = position[2]
        control.max_climb_m_s = abs(command.p3) if 0 < abs(command.p3) < MAX_CLIMB_M_S else MAX_CLIMB_M_S
        return ACCEPTED

    def _guided_heading(self, control: PlaneControl, command: ReceivedCommand) -> int:
        if not 0 <= command.p2 < 360 or command.p1 not in (COURSE, HEADING, AUTOMATIC):
            return DENIED
        heading_rad = math.radians(command.p2) + self._autopilot.globe.north_bearing_rad
        limit_m_s2 = command.p3 if command.p3 > LEAST_TURN_M_S2 else LEAST_TURN_M_S2
        control.steer(None if command.p1 == AUTOMATIC else heading_rad, command.p1 == COURSE, limit_m_s2)
        return ACCEPTED
