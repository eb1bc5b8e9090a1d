"""The aircraft's and the camera's pose at any recent moment."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from payload.estimation.aircraft.attitude_steps import Step, attitude_step
from payload.estimation.aircraft.camera_mount import GimbalFrame, TailsitterView
from payload.estimation.aircraft.clock import AutopilotClock
from payload.estimation.aircraft.compass_check import CompassCheck, HeadingEvidence
from payload.estimation.aircraft.position_monitor import PositionMonitor, PositionQuality
from payload.estimation.aircraft.rate_trust import RateTrust
from payload.estimation.aircraft.series import Bracket, Series
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import (
    FRD_FROM_CAMERA,
    body_from_camera,
    from_euler,
    from_rotation_vector,
    to_rotation_vector,
)
from payload.records.arrays import Array, Vec3
from payload.records.targets import Skip
from payload.records.telemetry import (
    Airspeed,
    Attitude,
    EstimatorStatus,
    GimbalAttitude,
    GpsStatus,
    Heartbeat,
    LandedState,
    LocalPosition,
    Parameter,
    Position,
    Range,
    Telemetry,
    TimeSync,
)
from payload.settings.camera import CameraSettings

ANGULAR_ACCELERATION_RAD_S2 = 1.0  # what turbulence can hide between two attitude samples
MAX_FROM_ORIGIN_M = 200_000.0  # beyond this the local frame is no longer true to a few decimetres
MAX_UNALIGNED_S = 0.6  # between an attitude and a velocity that are compared
LEAST_SPREAD_S = 0.03  # over less, the turn rate is as good as steady


@dataclass(frozen=True, slots=True)
class Fix:
    position_ned_m: Vec3
    velocity_ned_m_s: Vec3
    north_bearing_rad: float = 0.0
    trusted: bool = True
    quality: PositionQuality = field(default_factory=PositionQuality)


@dataclass(frozen=True, slots=True)
class _Reference:
    """What an attitude sample is relative to. No pose is interpolated between two that differ."""

    heading_resets: int = 0
    turn_rad: float | None = 0.0  # how far the airframe's nose is above the reported one; None if unknown


@dataclass(frozen=True, slots=True, eq=False)
class BodyPose:
    position_ned_m: Array
    velocity_ned_m_s: Array
    ned_from_body: Array
    rates_rad_s: Array
    camera: CameraPose
    camera_rates_ned_rad_s: Array
    interpolation_sigma_rad: float
    quality: PositionQuality
    heading: HeadingEvidence
    heading_resets: int


class PoseHistory:
    """Samples are kept on the autopilot's clock, so a better clock offset also corrects the earlier ones."""

    def __init__(self, camera: CameraSettings) -> None:
        self.clock = AutopilotClock()
        self.local: LocalFrame | None = None  # fixed by the first position
        self.attitudes = Series[Attitude](max_gap_s=1.1, max_reach_s=0.1)
        self.fixes = Series[Fix](max_gap_s=2.1, max_reach_s=0.5)
        self._gimbal = Series[GimbalAttitude](max_gap_s=1.1, max_reach_s=0.25)
        self._ranges = Series[float](max_gap_s=0.6, max_reach_s=0.25)
        self._local_fixes = Series[Fix](max_gap_s=1.1, max_reach_s=0.5)
        self._references = Series[_Reference](max_gap_s=1.1, max_reach_s=0.1)  # one for each attitude
        self._rate_trust = RateTrust()
        self.position_monitor, self.compass = PositionMonitor(), CompassCheck()
        self._tailsitter, self._gimbal_frame = TailsitterView(), GimbalFrame(camera.gimbal_angles)
        self._heading_resets = 0
        self._has_gimbal = camera.gimbal
        self._body_from_camera = body_from_camera(camera.mount_deg)
        self._lever_arm_m = np.array(camera.lever_arm_m)

    def add(self, record: Telemetry, trusted: bool = True) -> None:
        """Take any record. `trusted` is whether the autopilot reports its pose as good just now."""
        if isinstance(record, TimeSync):
            self._on_clock(record.received_s, record.boot_s, record.sent_s)
        elif isinstance(record, Attitude | Position | GimbalAttitude | Range | LocalPosition):
            self._add_stamped(record, trusted)
        elif isinstance(record, GpsStatus | EstimatorStatus):
            self.position_monitor.hear(record)
        elif isinstance(record, Heartbeat | LandedState):
            self._tailsitter.hear(record)
            self.compass.hear(record)
        elif isinstance(record, Airspeed):
            self.compass.hear(record)
        elif isinstance(record, Parameter):
            self._tailsitter.hear(record)
            self._gimbal_frame.hear(record)

    def _on_clock(self, received_s: float, boot_s: float, sent_s: float | None = None) -> bool:
        boots = self.clock.boots
        if sent_s is not None:
            self.clock.hear_sync(sent_s, received_s, boot_s)
        fits = sent_s is not None or self.clock.hear(received_s, boot_s)
        if self.clock.boots != boots:
            for series in (self.attitudes, self.fixes, self._gimbal, self._ranges, self._local_fixes):
                series.clear()
            self._references.clear()
            self.position_monitor.interrupt()
        return fits

    def _add_stamped(
        self, record: Attitude | Position | GimbalAttitude | Range | LocalPosition, trusted: bool
    ) -> None:
        if isinstance(record, GimbalAttitude):
            self._gimbal.add(self._gimbal_time_s(record), record)
            self._gimbal_frame.compare(record, self.attitudes.newest)
        elif not self._on_clock(record.received_s, record.boot_s):
            return
        elif isinstance(record, Attitude):
            self._add_attitude(record)
        elif isinstance(record, Range):
            self._ranges.add(record.boot_s, record.range_m)
        elif isinstance(record, LocalPosition):
            self._local_fixes.add(record.boot_s, Fix(record.position_ned_m, record.velocity_ned_m_s))
        else:
            self.fixes.add(record.boot_s, self._fix(record, trusted))
            self._check_compass(record)

    def _add_attitude(self, record: Attitude) -> None:
        last, fix = self.attitudes.newest, self.fixes.newest
        speed_m_s = math.hypot(*fix.velocity_ned_m_s[:2]) if fix else 0.0
        if (turn_rad := self._tailsitter.turn_rad(speed_m_s)) and record.rates_rad_s:
            # ArduPilot turns the angles but not the rates.
            forward, right, down = (from_euler(0.0, turn_rad, 0.0) @ record.rates_rad_s).tolist()
            record = replace(record, rates_rad_s=(forward, right, down))
        step = attitude_step(last, record)
        if step is Step.TILT:
            self._tailsitter.hear_step()
            turn_rad = self._tailsitter.turn_rad(speed_m_s)
        elif step is Step.HEADING:
            self._heading_resets += 1
            self.compass.forget()
        else:
            self._rate_trust.hear(last, record)
        self.attitudes.add(record.boot_s, record)
        self._references.add(record.boot_s, _Reference(self._heading_resets, turn_rad))

    def _check_compass(self, record: Position) -> None:
        attitude, fix = self.attitudes.newest, self.fixes.newest
        if attitude and fix and fix.trusted and abs(attitude.boot_s - record.boot_s) < MAX_UNALIGNED_S:
            ned_from_body = from_euler(attitude.roll_rad, attitude.pitch_rad, attitude.yaw_rad)
            velocity_m_s = complex(*record.velocity_ned_m_s[:2])
            self.compass.follow(record.boot_s, ned_from_body, velocity_m_s, record.alt_amsl_m)

    def _gimbal_time_s(self, record: GimbalAttitude) -> float:
        """A gimbal that sends its own reports has its own boot clock, so only arrival time is usable."""
        arrived_s = record.received_s - (self.clock.offset_s or 0.0)
        return record.boot_s if -0.05 < arrived_s - record.boot_s < 1.0 else arrived_s

    def _fix(self, record: Position, trusted: bool) -> Fix:
        if self.local is None:
            self.local = LocalFrame(
                record.lat_deg, record.lon_deg, record.alt_amsl_m - record.alt_above_home_m
            )
        north_m, east_m = self.local.to_ne(record.lat_deg, record.lon_deg)
        trusted &= (
            self.local.reaches(record.lat_deg, record.lon_deg)
            and math.hypot(north_m, east_m) < MAX_FROM_ORIGIN_M
        )
        bearing = self.local.north_bearing_rad(record.lat_deg, record.lon_deg)
        north, east, down = record.velocity_ned_m_s
        cos, sin = math.cos(bearing), math.sin(bearing)
        velocity = (cos * north - sin * east, sin * north + cos * east, down)
        monitor = self.position_monitor
        if trusted:
            monitor.follow(record.received_s, record.boot_s, complex(north_m, east_m), complex(*velocity[:2]))
        else:
            monitor.interrupt()
        position = (float(north_m), float(east_m), -record.alt_amsl_m)
        return Fix(position, velocity, bearing, trusted, monitor.quality)

    def _boot_s(self, t_s: float) -> float:
        return t_s - (self.clock.offset_s or 0.0)

    def covers(self, t_s: float, position_delay_s: float = 0.0) -> bool:
        """Whether every stream has reached the moment, so that waiting would not improve its pose."""
        boot_s = self._boot_s(t_s)
        gimbal_s = self._gimbal.newest_s if self._has_gimbal else math.inf
        return min(self.attitudes.newest_s, self.fixes.newest_s - position_delay_s, gimbal_s) >= boot_s

    def attitude_at(self, t_s: float) -> Array | Skip:
        """`ned_from_body` about true north. It needs no position."""
        bracket = self.attitudes.around(self._boot_s(t_s))
        return Skip.NO_ATTITUDE if bracket is None else _attitude(bracket, self._rate_trust.share)[0]

    def range_at(self, t_s: float) -> float | None:
        bracket = self._ranges.around(self._boot_s(t_s))
        return (
            None if bracket is None else bracket.before + bracket.fraction * (bracket.after - bracket.before)
        )

    def local_position_at(self, t_s: float) -> Array | None:
        """The autopilot's own estimate, from its origin."""
        bracket = self._local_fixes.around(self._boot_s(t_s))
        return None if bracket is None else _position(bracket)[0]

    def at(self, t_s: float, position_delay_s: float = 0.0) -> BodyPose | Skip:
        if self.clock.offset_s is None:
            return Skip.NO_CLOCK
        boot_s = self._boot_s(t_s)
        attitudes = self.attitudes.around(boot_s)
        fixes = self.fixes.around(boot_s + position_delay_s)
        references = self._references.around(boot_s)
        if attitudes is None or references is None:
            return Skip.NO_ATTITUDE
        if fixes is None:
            return Skip.NO_POSITION
        reference, has_jumped = (
            references.before,
            fixes.before.quality.jumped_m != fixes.after.quality.jumped_m,
        )
        if reference.turn_rad is None or reference.turn_rad != references.after.turn_rad:
            return Skip.UNKNOWN_VIEW
        if not (fixes.before.trusted and fixes.after.trusted) or has_jumped or reference != references.after:
            return Skip.BAD_ESTIMATE
        position, velocity = _position(fixes)
        true_from_body, rates = _attitude(attitudes, self._rate_trust.share)
        body_from_airframe = from_euler(0.0, reference.turn_rad, 0.0)
        pointing = self._pointing(boot_s, true_from_body, body_from_airframe, rates)
        if pointing is None:
            return Skip.NO_GIMBAL
        ned_from_true = from_euler(0.0, 0.0, fixes.before.north_bearing_rad)
        ned_from_body = ned_from_true @ true_from_body
        lever_arm_m = ned_from_body @ (body_from_airframe @ self._lever_arm_m)
        camera = CameraPose(position + lever_arm_m, ned_from_true @ pointing[0])
        sigma_rad = _angular_acceleration_rad_s2(attitudes) * attitudes.sag_s2
        return BodyPose(
            position,
            velocity,
            ned_from_body,
            rates,
            camera,
            ned_from_true @ pointing[1],
            sigma_rad,
            fixes.before.quality,
            self.compass.evidence,
            reference.heading_resets,
        )

    def about(self, t_s: float, spread_s: float, position_delay_s: float) -> BodyPose | Skip:
        """The pose at a moment that is itself uncertain, by three sigma points `spread_s` apart.

        The turn rate is the mean over that span, and what a steady turn leaves unexplained joins the noise.
        """
        pose = self.at(t_s, position_delay_s)
        if isinstance(pose, Skip) or spread_s < LEAST_SPREAD_S or self._has_gimbal:
            return pose
        middle, before, after = (self.attitude_at(t_s + side * spread_s) for side in (0, -1, 1))
        if isinstance(middle, Skip) or isinstance(before, Skip) or isinstance(after, Skip):
            return pose
        back, ahead = to_rotation_vector(middle.T @ before), to_rotation_vector(middle.T @ after)
        return replace(
            pose,
            camera_rates_ned_rad_s=pose.ned_from_body @ (ahead - back) / (2 * spread_s),
            interpolation_sigma_rad=math.hypot(pose.interpolation_sigma_rad, *(ahead + back) / 3),
        )

    def _pointing(
        self, boot_s: float, ned_from_body: Array, body_from_airframe: Array, rates: Array
    ) -> tuple[Array, Array] | None:
        """`ned_from_camera`, and the camera's angular velocity in the world."""
        ned_from_airframe, ned_rates = ned_from_body @ body_from_airframe, ned_from_body @ rates
        if not self._has_gimbal:
            return ned_from_airframe @ self._body_from_camera, ned_rates
        bracket = self._gimbal.around(boot_s)
        if bracket is None:
            return None
        heading = math.atan2(ned_from_body[1, 0], ned_from_body[0, 0])
        is_from_airframe = self._gimbal_frame.is_from_airframe(bracket.before)
        before, after = (
            ned_from_airframe @ self._gimbal_frame.airframe_from_gimbal(g, ned_from_airframe)
            if is_from_airframe
            else from_euler(g.roll_rad, g.pitch_rad, g.yaw_rad + (0.0 if g.yaw_from_north else heading))
            for g in (bracket.before, bracket.after)
        )
        turn = to_rotation_vector(after @ before.T)
        turning = turn / bracket.gap_s if bracket.gap_s else np.zeros(3)
        if is_from_airframe:
            turning = turning + ned_rates
        elif not bracket.before.yaw_from_north:
            turning = turning + np.array([0.0, 0.0, ned_rates[2]])
        return from_rotation_vector(bracket.fraction * turn) @ before @ FRD_FROM_CAMERA, turning


def _attitude(bracket: Bracket[Attitude], rate_trust: Array) -> tuple[Array, Array]:
    """The attitude and the body rates: the shortest turn between two samples, bent by their rates."""
    first, last = bracket.before, bracket.after
    start = from_euler(first.roll_rad, first.pitch_rad, first.yaw_rad)
    if not bracket.gap_s:
        rates = np.array(first.rates_rad_s or (0.0, 0.0, 0.0))
        return start @ from_rotation_vector(rates * bracket.since_s), rates
    whole = to_rotation_vector(start.T @ from_euler(last.roll_rad, last.pitch_rad, last.yaw_rad))
    turn, rates = bracket.fraction * whole, whole / bracket.gap_s
    if first.rates_rad_s and last.rates_rad_s:
        change = np.subtract(last.rates_rad_s, first.rates_rad_s)
        turn -= rate_trust * change * (bracket.sag_s2 / bracket.gap_s)
        rates = first.rates_rad_s + bracket.fraction * change  # differences of noisy angles are noisier
    return start @ from_rotation_vector(turn), rates


def _angular_acceleration_rad_s2(bracket: Bracket[Attitude]) -> float:
    """Rates that differ widely between two samples mean that the motion between them was not sampled."""
    first, last = bracket.before.rates_rad_s, bracket.after.rates_rad_s
    seen = math.dist(first, last) / bracket.gap_s if first and last and bracket.gap_s else 0.0
    return ANGULAR_ACCELERATION_RAD_S2 + seen


def _position(bracket: Bracket[Fix]) -> tuple[Array, Array]:
    """The position and velocity: the chord between two samples, bent by their velocities."""
    start, velocity = np.array(bracket.before.position_ned_m), np.array(bracket.before.velocity_ned_m_s)
    if not bracket.gap_s:
        return start + velocity * bracket.since_s, velocity
    chord = bracket.after.position_ned_m - start
    change = bracket.after.velocity_ned_m_s - velocity
    position = start + bracket.fraction * chord - change * (bracket.sag_s2 / bracket.gap_s)
    reported = velocity.any() or change.any()
    return position, velocity + bracket.fraction * change if reported else chord / bracket.gap_s
