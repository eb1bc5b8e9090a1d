"""Steering requests as PX4 obeys them in OFFBOARD: an unbroken stream of setpoints.

PX4 lets the pilot choose OFFBOARD only while setpoints arrive, and ignores their content in other modes.
So with nothing to do, the stream says "stay here".
"""

import math

from payload.adapters.mavlink import px4_plane, setpoints
from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import Command, Commands, command_long
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Interval
from payload.adapters.mavlink.repeats import Pace, Repeats
from payload.adapters.mavlink.streams import GUIDED_HEARTBEAT_HZ
from payload.guidance.gate import loiter_radius_m
from payload.records.requests import GoTo, Land, LeaveLandMode, Move, Steering, TakeOff, Turn, Waypoint
from payload.records.telemetry import Position, VtolState
from payload.settings.vehicle import VehicleSettings

STREAM = Pace(changed_s=0.02, unchanged_s=0.09)
LAND = Pace(changed_s=2.0, unchanged_s=2.0)
# A copter flies at its position error times MPC_XY_P or MPC_Z_P, both about 1/s, with no other speed limit
# than its greatest. A setpoint this far ahead therefore sets the speed.
COPTER_LEAD_S = 1.0
OFFBOARD = 6


class Px4Steering:
    def __init__(self, vehicle: VehicleSettings, aircraft: AircraftFacts, commands: Commands) -> None:
        self._vehicle, self._aircraft, self._commands = vehicle, aircraft, commands
        self._repeats, self._mode_asks = Repeats(), Interval(GUIDED_HEARTBEAT_HZ)
        self._anchor: Position | None = None  # where a take-off or a plane's wait began

    def forget(self) -> None:
        self._repeats.clear()
        self._anchor = None

    def poll(self, request: Steering | None, is_live: bool, now_s: float) -> list[Message]:
        if not self._aircraft.is_connected(now_s):
            return []
        messages = self._steer(request, is_live, now_s) if self._repeats.due(STREAM, request, now_s) else []
        if self._mode_asks.due(now_s):  # PX4 refuses to send its heartbeat faster, but sends one when asked
            address = self._aircraft.address
            messages.append(command_long(address, mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_HEARTBEAT))
        return messages

    def _steer(self, request: Steering | None, is_live: bool, now_s: float) -> list[Message]:
        address, position = self._aircraft.address, self._aircraft.fresh_position(now_s)
        if not self._aircraft.is_guided(now_s):
            self._anchor = None
        if self._aircraft.may_be_hovering:
            return self._stay_as_vtol(position)
        match request:
            case Move() if is_live:
                return [setpoints.velocity_target(address, request.velocity_ned_m_s, request.yaw_rad)]
            case GoTo() if position and self._aircraft.is_plane:
                return [self._circle(request, request.radius_m, request.clockwise, position, now_s)]
            case GoTo() if position:
                return [self._towards(request, request.speed_m_s, request.yaw_rad, position)]
            case TakeOff() if position:  # MAV_CMD_NAV_TAKEOFF would leave OFFBOARD
                start = self._anchor = self._anchor or position
                alt_amsl_m = start.alt_amsl_m - start.alt_above_home_m + request.alt_above_home_m
                return [
                    self._towards(Waypoint(start.lat_deg, start.lon_deg, alt_amsl_m), None, None, position)
                ]
            case Turn() if is_live and position and (attitude := self._aircraft.fresh_attitude(now_s)):
                self._anchor = None
                bank_rad = setpoints.bank_for(request, attitude.yaw_rad)
                return [self._bank(bank_rad, request.alt_amsl_m, position, now_s)]
            case Land() if is_live and self._repeats.due(LAND, None, now_s):
                here = (0, 0, 0, math.nan, math.nan, math.nan, math.nan)
                self._commands.put(Command(request, command_long(address, mav.MAV_CMD_NAV_LAND, *here)))
            case LeaveLandMode() if is_live and self._repeats.due(LAND, None, now_s):
                mode = (mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, OFFBOARD)
                self._commands.put(Command(request, command_long(address, mav.MAV_CMD_DO_SET_MODE, *mode)))
        return self._stay(position, now_s)

    def _stay_as_vtol(self, position: Position | None) -> list[Message]:
        """A hovering VTOL would chase the point far ahead by which a plane is steered."""
        address, self._anchor = self._aircraft.address, None
        if self._aircraft.vtol in (VtolState.HOVER, VtolState.TO_HOVER):
            return [setpoints.velocity_target(address, (0.0, 0.0, 0.0), None)]
        if position is None:
            return []
        here = Waypoint(position.lat_deg, position.lon_deg, position.alt_amsl_m)
        return [setpoints.position_target(address, here, None)]

    def _stay(self, position: Position | None, now_s: float) -> list[Message]:
        """A plane whose position is unknown gets nothing, and so is left to PX4's failsafe."""
        if not self._aircraft.is_plane:
            return [setpoints.velocity_target(self._aircraft.address, (0.0, 0.0, 0.0), None)]
        if position is None:
            return []
        here = self._anchor = self._anchor or position
        centre = Waypoint(here.lat_deg, here.lon_deg, here.alt_amsl_m)
        return [self._circle(centre, None, True, position, now_s)]

    def _circle(
        self,
        centre: Waypoint | GoTo,
        radius_m: float | None,
        clockwise: bool,
        position: Position,
        now_s: float,
    ) -> Message:
        if not px4_plane.has_course(position):
            return setpoints.position_target(self._aircraft.address, centre, None)
        radius_m = radius_m or loiter_radius_m(self._vehicle)
        bank_rad = px4_plane.bank_to_circle(position, centre, radius_m, clockwise)
        return self._bank(bank_rad, centre.alt_amsl_m, position, now_s)

    def _bank(self, bank_rad: float, alt_amsl_m: float, position: Position, now_s: float) -> Message:
        limit_rad = math.radians(self._vehicle.max_bank_deg)
        bank_rad = setpoints.clamp(bank_rad, -limit_rad, limit_rad)
        point = px4_plane.point_for_bank(
            position, self._aircraft.wind_m_s(now_s), bank_rad, alt_amsl_m, now_s
        )
        return setpoints.position_target(self._aircraft.address, point, None)

    def _towards(
        self, goal: Waypoint | GoTo, speed_m_s: float | None, yaw_rad: float | None, position: Position
    ) -> Message:
        vehicle = self._vehicle
        lowest_m = position.alt_amsl_m - vehicle.max_descent_m_s * COPTER_LEAD_S
        highest_m = position.alt_amsl_m + vehicle.max_climb_m_s * COPTER_LEAD_S
        reach_m = (speed_m_s or vehicle.max_speed_m_s) * COPTER_LEAD_S
        point = setpoints.point_towards(
            position, goal, reach_m, setpoints.clamp(goal.alt_amsl_m, lowest_m, highest_m)
        )
        return setpoints.position_target(self._aircraft.address, point, yaw_rad)
