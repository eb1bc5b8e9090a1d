"""Position, velocity and attitude targets, which an autopilot follows or silently ignores."""

import math

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.arrays import Vec3
from payload.sim.aircraft.airframes import STILL
from payload.sim.aircraft.autopilot import CLIMBED_WITHIN_M, SimAutopilot
from payload.sim.aircraft.copter_control import DIRECT, SMOOTH, CopterControl
from payload.sim.aircraft.mission import place_ned_m
from payload.sim.aircraft.modes import Mode
from payload.sim.aircraft.motion import add_scaled, turned
from payload.sim.aircraft.plane_control import PlaneControl

IGNORE_POSITION, IGNORE_HEIGHT, IGNORE_VELOCITY = 0b111, 0b100, 0b111_000
IGNORE_YAW, IGNORE_YAW_RATE = 1 << 10, 1 << 11
# ArduPlane reads the rate bits of an attitude target's mask as if they were for the angles.
IGNORE_ROLL, IGNORE_PITCH, IGNORE_ATTITUDE = 0b1, 0b10, 0b1000_0000
BODY_FRAMES = (mav.MAV_FRAME_BODY_NED, mav.MAV_FRAME_BODY_OFFSET_NED)
MAX_SANE_M_S, MAX_SANE_M = 1000.0, 1e7


def _within(vector: Vec3, limit: float) -> bool:
    return all(abs(part) < limit for part in vector)


class Setpoints:
    def __init__(self, autopilot: SimAutopilot) -> None:
        self._autopilot = autopilot
        self.handlers = {
            "SET_POSITION_TARGET_GLOBAL_INT": self._global,
            "SET_POSITION_TARGET_LOCAL_NED": self._local,
            "SET_ATTITUDE_TARGET": self._attitude,
        }

    def _heeded(self, t_s: float) -> bool:
        self._autopilot.setpoint_heard_s = t_s
        return self._autopilot.mode is Mode.GUIDED

    def _global(self, m: Message, t_s: float) -> None:
        autopilot, control = self._autopilot, self._autopilot.control
        if not self._heeded(t_s):
            return
        position = place_ned_m(autopilot.globe, m.coordinate_frame, m.lat_int, m.lon_int, m.alt)
        if autopilot.px4 or isinstance(control, CopterControl):
            self._follow(m, position, (m.vx, m.vy, m.vz), autopilot.globe.north_bearing_rad)
        elif position and not m.type_mask & IGNORE_HEIGHT:  # all that ArduPlane reads
            control.destination = (*control.destination[:2], position[2])

    def _local(self, m: Message, t_s: float) -> None:
        autopilot, estimate = self._autopilot, self._autopilot.estimate
        if not self._heeded(t_s) or (autopilot.aircraft.kind == "plane" and not autopilot.px4):
            return
        turn_rad = estimate.attitude_rad[2] if m.coordinate_frame in BODY_FRAMES else 0.0
        origin = {
            mav.MAV_FRAME_LOCAL_NED: (0.0, 0.0, -autopilot.globe.home.alt_amsl_m),
            mav.MAV_FRAME_LOCAL_OFFSET_NED: estimate.position_ned_m,
            **dict.fromkeys(BODY_FRAMES, estimate.position_ned_m),
        }.get(m.coordinate_frame)
        if origin:
            position = add_scaled(origin, (*turned(m.x, m.y, turn_rad), m.z))
            self._follow(m, position if _within(position, MAX_SANE_M) else None, (m.vx, m.vy, m.vz), turn_rad)

    def _follow(self, m: Message, place: Vec3 | None, velocity: Vec3, turn_rad: float) -> None:
        """One ignored axis discards its whole triple. A target that makes no sense stops the aircraft."""
        control = self._autopilot.control
        by_position, by_velocity = not m.type_mask & IGNORE_POSITION, not m.type_mask & IGNORE_VELOCITY
        velocity = (*turned(velocity[0], velocity[1], turn_rad), velocity[2]) if by_velocity else STILL
        if (
            not (by_position or by_velocity)
            or (by_position and not place)
            or not _within(velocity, MAX_SANE_M_S)
        ):
            control.hold(self._autopilot.estimate)
        elif isinstance(control, CopterControl):
            self._follow_as_copter(control, m, place if by_position else None, velocity, turn_rad)
        elif place and by_position:
            control.fly_at(place)

    def _follow_as_copter(
        self, control: CopterControl, m: Message, place: Vec3 | None, velocity: Vec3, turn_rad: float
    ) -> None:
        autopilot = self._autopilot
        if autopilot.estimate.on_ground:  # ArduCopter leaves the ground only for a take-off command
            down_m = autopilot.estimate.position_ned_m[2]
            upward = place[2] < down_m - CLIMBED_WITHIN_M if place else velocity[2] < 0
            if not (autopilot.px4 and autopilot.armed and upward):
                autopilot.cancel_take_off()
                return
            autopilot.take_off(-down_m + 2 * CLIMBED_WITHIN_M)
        else:
            autopilot.climbing_to_m = None
        control.shaping = DIRECT if autopilot.px4 else SMOOTH
        if place:
            control.go_to(place, velocity)
        else:
            control.move(velocity)
        by_yaw = not m.type_mask & IGNORE_YAW and math.isfinite(m.yaw)
        by_rate = not m.type_mask & IGNORE_YAW_RATE and math.isfinite(m.yaw_rate)
        control.yaw_rate_rad_s = m.yaw_rate if by_rate else 0.0
        if by_yaw:
            control.yaw_rad = m.yaw + turn_rad
        elif not (by_rate or autopilot.px4):
            control.yaw_rad = None
        elif control.yaw_rad is None:
            control.yaw_rad = autopilot.estimate.attitude_rad[2]

    def _attitude(self, m: Message, t_s: float) -> None:
        control = self._autopilot.control
        if not isinstance(control, PlaneControl) or not self._heeded(t_s) or not all(map(math.isfinite, m.q)):
            return
        w, x, y, z = m.q
        roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))
        whole = not m.type_mask & IGNORE_ATTITUDE
        by_roll, by_pitch = (
            whole or not (self._autopilot.px4 or m.type_mask & bit) for bit in (IGNORE_ROLL, IGNORE_PITCH)
        )
        control.force(t_s, roll if by_roll else None, pitch if by_pitch else None)
