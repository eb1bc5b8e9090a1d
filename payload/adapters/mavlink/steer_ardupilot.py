"""Steering requests as ArduCopter and ArduPlane obey them in GUIDED."""

import math
from dataclasses import replace

from payload.adapters.mavlink import setpoints
from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import Command, Commands, command_long
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.repeats import Pace, Repeats
from payload.guidance.gate import LOITER_POINT_S, loiter_radius_m
from payload.guidance.plane_motion import DEFINITE_BANK_RAD
from payload.records.requests import GoTo, Land, LeaveLandMode, Move, Steering, TakeOff, Turn
from payload.settings.vehicle import VehicleSettings

AIRSPEED, GROUND_SPEED = 0, 1
KEEP_THROTTLE = -1
COPTER_GUIDED = 4

VELOCITY = Pace(changed_s=0.02, unchanged_s=0.2)
COPTER_POSITION = Pace(changed_s=0.05, unchanged_s=0.4)  # never acknowledged, so it is repeated
COPTER_SPEED = Pace(changed_s=0.2, unchanged_s=0.8)  # forgotten whenever position control starts
PLANE_POSITION = Pace(changed_s=0.2, unchanged_s=5.0)
PLANE_SPEED = Pace(changed_s=0.5, unchanged_s=5.0)
ROLL = Pace(changed_s=0.05, unchanged_s=0.09)
LOITER_POINT = Pace(changed_s=1.0, unchanged_s=2.0)
TAKE_OFF = Pace(changed_s=2.0, unchanged_s=2.0)
LAND = Pace(changed_s=2.0, unchanged_s=2.0)


class ArduPilotSteering:
    def __init__(self, vehicle: VehicleSettings, aircraft: AircraftFacts, commands: Commands) -> None:
        self._vehicle, self._aircraft, self._commands = vehicle, aircraft, commands
        self._repeats = Repeats()
        self._clockwise: bool | None = None  # of the circle that was last sent with a turn
        self._asked_take_off = False

    def forget(self) -> None:
        self._repeats.clear()
        self._asked_take_off = False

    def poll(self, request: Steering, now_s: float) -> list[Message]:
        """Returns the messages that get no answer. The others go through `Commands`."""
        address = self._aircraft.address
        match request:
            case GoTo() if self._aircraft.is_plane:
                self._circle(request, now_s)
            case GoTo():
                return self._hover(request, now_s)
            case Turn():
                return self._turn(request, now_s)
            case Move() if self._repeats.due(VELOCITY, request, now_s):
                return [setpoints.velocity_target(address, request.velocity_ned_m_s, request.yaw_rad)]
            case TakeOff():
                self._take_off(request, now_s)
            case Land() if self._repeats.due(LAND, None, now_s):
                self._command(request, mav.MAV_CMD_NAV_LAND)
            case LeaveLandMode() if self._repeats.due(LAND, None, now_s):
                self._command(
                    request, mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, COPTER_GUIDED
                )
        return []

    def _command(self, request: Steering, command: int, *parameters: float) -> None:
        self._commands.put(Command(request, command_long(self._aircraft.address, command, *parameters)))

    def _take_off(self, request: TakeOff, now_s: float) -> None:
        """A copter that is already taking off would refuse a repeat."""
        under_way = self._asked_take_off and mav.MAV_CMD_NAV_TAKEOFF in self._commands.accepted
        if not under_way and self._repeats.due(TAKE_OFF, None, now_s):
            self._asked_take_off = True
            self._command(request, mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, request.alt_above_home_m)

    def _hover(self, request: GoTo, now_s: float) -> list[Message]:
        if not self._repeats.due(COPTER_POSITION, replace(request, based_on_s=0), now_s):
            return []
        speed_m_s = request.speed_m_s or self._vehicle.max_speed_m_s
        if self._repeats.due(COPTER_SPEED, speed_m_s, now_s):
            self._command(request, mav.MAV_CMD_DO_CHANGE_SPEED, GROUND_SPEED, speed_m_s, KEEP_THROTTLE)
        return [setpoints.position_target(self._aircraft.address, request, request.yaw_rad)]

    def _circle(self, request: GoTo, now_s: float) -> None:
        self._clockwise = None
        if self._repeats.due(PLANE_POSITION, replace(request, based_on_s=0, speed_m_s=None), now_s):
            message = setpoints.reposition(
                self._aircraft.address, request, request.radius_m, request.clockwise
            )
            self._commands.put(Command(request, message))
        if request.speed_m_s:
            self._airspeed(request, request.speed_m_s, now_s)

    def _airspeed(self, request: Steering, airspeed_m_s: float, now_s: float) -> None:
        """Firmware for small flight controllers leaves GUIDED_CHANGE_SPEED out."""
        if self._repeats.due(PLANE_SPEED, round(airspeed_m_s, 1), now_s):
            address, acceleration = self._aircraft.address, self._vehicle.max_acceleration_m_s2
            smooth = command_long(
                address, mav.MAV_CMD_GUIDED_CHANGE_SPEED, AIRSPEED, airspeed_m_s, acceleration
            )
            plain = command_long(address, mav.MAV_CMD_DO_CHANGE_SPEED, AIRSPEED, airspeed_m_s, KEEP_THROTTLE)
            self._commands.put(Command(request, smooth, fallback=Command(request, plain)))

    def _turn(self, request: Turn, now_s: float) -> list[Message]:
        """A forced roll lapses after 3 s, and the plane then circles the point kept just ahead of it.

        The point is near, because a descent is spread over the way to it.
        GUIDED_CHANGE_HEADING never lapses, so a payload that died would leave it flying away.
        """
        attitude, position = self._aircraft.fresh_attitude(now_s), self._aircraft.fresh_position(now_s)
        if attitude is None or position is None:
            return []
        address = self._aircraft.address
        limit_rad = math.radians(self._vehicle.max_bank_deg)
        roll_rad = setpoints.clamp(setpoints.bank_for(request, attitude.yaw_rad), -limit_rad, limit_rad)
        # A circle that runs against the turn would swing the plane wider than the gate has allowed for.
        is_against = abs(roll_rad) > DEFINITE_BANK_RAD and self._clockwise != (roll_rad > 0)
        if self._repeats.due(LOITER_POINT, round(request.alt_amsl_m), now_s) or is_against:
            self._clockwise = (roll_rad if abs(roll_rad) > DEFINITE_BANK_RAD else attitude.roll_rad) >= 0
            north_m, east_m, _ = (speed * LOITER_POINT_S for speed in position.velocity_ned_m_s)
            point = setpoints.point_from(position, north_m, east_m, request.alt_amsl_m)
            radius_m = loiter_radius_m(self._vehicle)  # the circle that the gate left room for
            circle = setpoints.reposition(address, point, radius_m, self._clockwise)
            self._commands.put(Command(request, circle))
        self._airspeed(request, request.airspeed_m_s, now_s)
        if not self._repeats.due(ROLL, request, now_s):
            return []
        return [setpoints.roll_target(address, roll_rad)]
