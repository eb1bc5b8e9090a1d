"""The measurements that a payload sends: its clock, vision positions and landing targets."""

import math

from payload.adapters.mavlink.dialect import Message, mav
from payload.geometry.rotations import from_euler
from payload.records.arrays import Vec3
from payload.sim.aircraft.autopilot import SimAutopilot
from payload.sim.aircraft.clocks import JitterCorrection, SimBootClock, TimesyncFilter
from payload.sim.aircraft.estimator import VisionFix
from payload.sim.aircraft.motion import add_scaled
from payload.sim.aircraft.wire import SimPort

POSITION_VARIANCES = (0, 6, 11)  # in the covariance's upper triangle
MAX_VISION_SIGMA_M = 10.0


class Sensing:
    def __init__(self, autopilot: SimAutopilot, clock: SimBootClock, port: SimPort) -> None:
        self._autopilot, self._clock, self._port = autopilot, clock, port
        self._stamps = TimesyncFilter() if autopilot.px4 else JitterCorrection()
        self.handlers = {
            "TIMESYNC": self._timesync,
            "VISION_POSITION_ESTIMATE": lambda m, t_s: self._vision(m, m.usec, m.covariance, t_s),
            "ODOMETRY": self._odometry,
            "LANDING_TARGET": self._landing_target,
        }

    def _timesync(self, m: Message, t_s: float) -> None:
        if m.tc1 == 0:
            self._port.send(mav.MAVLink_timesync_message(self._clock.microseconds(t_s) * 1000, m.ts1), t_s)
        elif isinstance(self._stamps, TimesyncFilter):
            self._stamps.hear(self._clock.seconds(t_s) - m.ts1 / 1e9, m.tc1 / 1e9, t_s)

    def _odometry(self, m: Message, t_s: float) -> None:
        if self._autopilot.px4:
            heeded = m.frame_id in (mav.MAV_FRAME_LOCAL_NED, mav.MAV_FRAME_LOCAL_FRD)
        else:
            heeded = (m.frame_id, m.child_frame_id) == (mav.MAV_FRAME_LOCAL_FRD, mav.MAV_FRAME_BODY_FRD)
        if heeded:
            self._vision(m, m.time_usec, m.pose_covariance, t_s)

    def _vision(self, m: Message, stamp_us: int, covariance: list[float], t_s: float) -> None:
        aircraft = self._autopilot.aircraft
        measured_s = self._stamps.local_s(stamp_us / 1e6, t_s) - aircraft.vision_delay_s
        variances = [0.0 if math.isnan(covariance[0]) else covariance[index] for index in POSITION_VARIANCES]
        if not all(map(math.isfinite, (m.x, m.y, m.z, *variances))):
            return
        if self._autopilot.px4:
            sigma_m = math.sqrt(max(*variances[:2], 0.0))
        else:
            sigma_m = sum(variance**2 for variance in variances) ** (1 / 3)
        sigma_m = min(max(sigma_m, aircraft.vision_noise_m), MAX_VISION_SIGMA_M)
        self._autopilot.estimator.hear_vision(VisionFix(measured_s, (m.x, m.y), sigma_m, m.reset_counter))

    def _landing_target(self, m: Message, t_s: float) -> None:
        """PX4 follows it only in its precision-landing mode, which is not simulated."""
        autopilot = self._autopilot
        target = None if autopilot.px4 else self._from_body(m, t_s)
        if target and all(map(math.isfinite, target)) and autopilot.aircraft.precision_landing:
            autopilot.descent.see_target(t_s, target)

    def _from_body(self, m: Message, t_s: float) -> Vec3 | None:
        """ArduPilot pairs the sighting with its pose a fixed lag before arrival, whatever the stamp."""
        autopilot = self._autopilot
        finite = math.isfinite(m.x + m.y + m.z if m.position_valid else m.distance)
        if not finite or m.frame not in (mav.MAV_FRAME_BODY_FRD, mav.MAV_FRAME_LOCAL_FRD):
            return None
        then = autopilot.history.at(t_s - autopilot.aircraft.landing_target_delay_s)
        roll, pitch, yaw = then.attitude_rad
        ned_from_frame = (
            from_euler(roll, pitch, yaw) if m.frame == mav.MAV_FRAME_BODY_FRD else from_euler(0, 0, yaw)
        )
        if m.position_valid:
            offset = ned_from_frame @ (m.x, m.y, m.z)
            return add_scaled(then.position_ned_m, tuple(offset.tolist())) if m.distance > 0 else None
        if not (abs(m.angle_x) < math.pi / 2 and abs(m.angle_y) < math.pi / 2):
            return None
        ray = (ned_from_frame @ (-math.tan(m.angle_y), math.tan(m.angle_x), 1.0)).tolist()
        if m.distance > 0:
            return add_scaled(then.position_ned_m, ray, m.distance / math.hypot(*ray))
        height_m = (autopilot.range_m or 0.0) * math.cos(roll) * math.cos(pitch)
        return add_scaled(then.position_ned_m, ray, height_m / ray[2]) if height_m and ray[2] > 0 else None
