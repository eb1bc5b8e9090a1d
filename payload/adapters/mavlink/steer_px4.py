"""Steering requests as PX4 obeys them in OFFBOARD: an unbroken stream of setpoints.

PX4 lets the pilot choose OFFBOARD only while setpoints arrive, and ignores their content in other modes.
So with nothing to do, the stream says "stay here".
"""

import math

from payload.adapters.mavlink import setpoints
from payload.adapters.mavlink.aircraft import Aircraft
from payload.adapters.mavlink.commands import Command, Commands, command_long
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.repeats import Pace, Repeats
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.requests import GoTo, Land, Move, Steering, TakeOff, Turn, Waypoint
from payload.records.telemetry import Position
from payload.settings.vehicle import VehicleSettings

STREAM = Pace(changed_s=0.02, unchanged_s=0.09)
LAND = Pace(changed_s=2.0, unchanged_s=2.0)
# A copter flies at its position error times MPC_XY_P or MPC_Z_P, both about 1/s, with no other speed limit
# than its greatest. A setpoint this far ahead therefore sets the speed.
COPTER_LEAD_S = 1.0
PLANE_LEAD_S = 15.0  # well outside the circle in which a plane would begin to loiter
PLANE_GUIDANCE_S = 2.4  # the time constant of a plane's course: NPFG_PERIOD and NPFG_DAMPING, roughly


class Px4Steering:
    def __init__(self, vehicle: VehicleSettings, aircraft: Aircraft, commands: Commands) -> None:
        self._vehicle, self._aircraft, self._commands = vehicle, aircraft, commands
        self._repeats = Repeats()
        self._anchor: Position | None = None  # where a take-off or a plane's wait began

    def forget(self) -> None:
        self._repeats.clear()
        self._anchor = None

    def poll(self, request: Steering | None, is_live: bool, now_s: float) -> list[Message]:
        if not self._aircraft.is_connected(now_s) or not self._repeats.due(STREAM, request, now_s):
            return []
        address, position = self._aircraft.address, self._aircraft.fresh_position(now_s)
        if not self._aircraft.is_guided(now_s):
            self._anchor = None
        match request:
            case Move() if is_live:
                return [setpoints.velocity_target(address, request.velocity_ned_m_s, request.yaw_rad)]
            case GoTo() if self._aircraft.is_plane:
                return [setpoints.position_target(address, request, None)]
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
                return [setpoints.position_target(address, _ahead(request, attitude.yaw_rad, position), None)]
            case Land() if is_live and self._repeats.due(LAND, None, now_s):
                here = (0, 0, 0, math.nan, math.nan, math.nan, math.nan)
                self._commands.put(Command(request, command_long(address, mav.MAV_CMD_NAV_LAND, *here)))
        return self._stay(position)

    def _stay(self, position: Position | None) -> list[Message]:
        if not self._aircraft.is_plane:
            return [setpoints.velocity_target(self._aircraft.address, (0.0, 0.0, 0.0), None)]
        centre = self._anchor = self._anchor or position
        if centre is None:
            return []
        place = Waypoint(centre.lat_deg, centre.lon_deg, centre.alt_amsl_m)
        return [setpoints.position_target(self._aircraft.address, place, None)]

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


def _ahead(turn: Turn, yaw_rad: float, position: Position) -> Waypoint:
    """A plane takes only positions, so the bank is limited by how far off its course the point lies."""
    north_m_s, east_m_s, _ = position.velocity_ned_m_s
    limit_rad = GRAVITY_M_S2 * math.tan(abs(turn.bank_rad)) / max(turn.airspeed_m_s, 1.0) * PLANE_GUIDANCE_S
    error_rad = setpoints.clamp(wrap_angle(turn.heading_rad - yaw_rad), -limit_rad, limit_rad)
    bearing_rad = math.atan2(east_m_s, north_m_s) + error_rad
    lead_m = turn.airspeed_m_s * PLANE_LEAD_S
    return setpoints.point_from(
        position, lead_m * math.cos(bearing_rad), lead_m * math.sin(bearing_rad), turn.alt_amsl_m
    )
