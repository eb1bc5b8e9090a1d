"""What the autopilot believes: the truth plus an error that evolves as a navigation filter's does.

On GPS the error wanders as the scenario says. Otherwise it is the double integral of the accelerometers'
error, held back only by the vision positions that the payload sends, right or wrong.
"""

import math
from collections import deque
from dataclasses import dataclass

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec2, Vec3
from payload.sim.aircraft.gps import GpsReceiver
from payload.sim.aircraft.motion import TICK_S, MotionState, Trajectory, add_scaled, turned
from payload.sim.aircraft.noise import GaussMarkov, stream
from payload.sim.aircraft.vision_filter import VisionFilter
from payload.sim.scenario import Scenario

VISION_HEALTHY_S = 0.3
MIN_VISION_INTERVAL_S = 0.02
POSITION_TIMEOUT_S = 7.0  # without a position that passes the gate
LEAST_HORIZON_S = 0.2  # the filter runs this far behind, and takes an older sample as of that moment
AIRSPEED_AIDING_S = 10.0  # over which a plane's airspeed bounds its velocity error
GPS_VELOCITY_LAG_S = 0.5
GLITCH_GATE_M = 5.0  # a smaller jump of the GPS position is followed at once


@dataclass(frozen=True, slots=True)
class VisionFix:
    t_s: float  # when the autopilot takes it to have been measured
    position_ne_m: Vec2
    sigma_m: float
    reset_counter: int


class Estimator:
    def __init__(self, scenario: Scenario, trajectory: Trajectory, truth: MotionState) -> None:
        self._errors = errors = scenario.errors
        self._aircraft = scenario.aircraft
        self._trajectory = trajectory

        def wander(name: str, sigma: float, correlation_s: float) -> GaussMarkov:
            return GaussMarkov(sigma, correlation_s, TICK_S, stream(scenario.seed, name))

        self.gps = GpsReceiver(scenario)
        self._down = wander("down", errors.height_sigma_m, errors.position_correlation_s)
        self._timing = wander("timing", errors.timing_sigma_s, errors.timing_correlation_s)
        self._roll = wander("roll", math.radians(errors.roll_sigma_deg), errors.attitude_correlation_s)
        self._pitch = wander("pitch", math.radians(errors.pitch_sigma_deg), errors.attitude_correlation_s)
        self._yaw = wander("yaw", math.radians(errors.yaw_sigma_deg), errors.yaw_correlation_s)
        self._accelerometers = [
            wander(axis, errors.accelerometer_sigma_m_s2, errors.accelerometer_correlation_s) for axis in "xy"
        ]
        self.gps_working = True
        self.gps_selected, self.vision_selected = True, False
        self.test_ratio = 0.0
        self._glitch_share = 0.0  # of the receiver's glitch, that the estimate has followed
        self._gps_accepted_s = truth.t_s
        self.jump_ne_m: Vec2 = (0.0, 0.0)  # of the estimate in the last tick, which the controllers follow
        self._horizon_s = max(LEAST_HORIZON_S, scenario.aircraft.vision_delay_s)
        self._filter: VisionFilter | None = None  # None while GPS holds the position
        self._waiting: deque[VisionFix] = deque(maxlen=64)
        self._reset_counter: int | None = None  # None until vision has set the position
        self._vision_heard_s = self._vision_stamp_s = -math.inf
        self._aided_s = truth.t_s
        self._position_error = [0.0, 0.0]
        self._velocity_error = [0.0, 0.0]
        self._bias_learned = [0.0, 0.0]
        self.step(truth)

    @property
    def on_vision(self) -> bool:
        """PX4 can have both selected and blends them. Here vision then wins for as long as it is healthy."""
        return self.vision_selected and (self.vision_healthy or not (self.gps_selected and self.gps_working))

    @property
    def vision_healthy(self) -> bool:
        return self.state.t_s - self._vision_heard_s <= VISION_HEALTHY_S

    @property
    def position_ok(self) -> bool:
        return self.state.t_s - self._aided_s < POSITION_TIMEOUT_S

    @property
    def attitude_error_rad(self) -> Vec3:
        return self._roll.value, self._pitch.value, self._yaw.value + math.radians(self._errors.heading_deg)

    def hear_vision(self, fix: VisionFix) -> None:
        self._vision_heard_s = self.state.t_s
        if fix.t_s - self._vision_stamp_s >= MIN_VISION_INTERVAL_S - 1e-6:
            self._vision_stamp_s = fix.t_s
            self._waiting.append(fix)

    def step(self, truth: MotionState) -> MotionState:
        self.jump_ne_m = (0.0, 0.0)
        self.gps.step(truth)
        if self.gps_selected and self.gps_working and not self.on_vision:
            self._follow_gps(truth.t_s)
        else:
            self._dead_reckon(truth)
        while self._waiting and self._waiting[0].t_s <= truth.t_s - self._horizon_s:
            self._fuse(self._waiting.popleft(), truth.t_s)
        self._timing.step()
        (north, east), (north_m_s, east_m_s) = self._position_error, self._velocity_error
        barometer_m = self._errors.height_bias_m + self._errors.height_drift_m_s * truth.t_s
        self._error_ned_m = (north, east, barometer_m + self._down.step())
        self._error_ned_m_s = (north_m_s, east_m_s, 0.0)
        roll, pitch, yaw = truth.attitude_rad
        yaw += math.radians(self._errors.heading_deg)
        if self._aircraft.autopilot == "px4":
            # What the filter learns from vision, it puts into its tilt, from which the next position is made.
            forward, right = turned(self._bias_learned[0], self._bias_learned[1], -yaw)
            roll, pitch = roll - right / GRAVITY_M_S2, pitch + forward / GRAVITY_M_S2
        self.state: MotionState = MotionState(
            truth.t_s,
            add_scaled(truth.position_ned_m, self._error_ned_m),
            add_scaled(truth.velocity_ned_m_s, self._error_ned_m_s),
            (roll + self._roll.step(), pitch + self._pitch.step(), wrap_angle(yaw + self._yaw.step())),
            truth.rates_rad_s,
            truth.airspeed_m_s,
            truth.on_ground,
        )
        return self.state

    def reported(self) -> tuple[Vec3, Vec3]:
        """The position and velocity that go into telemetry, which may be late."""
        late_s = self._errors.position_delay_s + self._timing.value
        if not late_s:
            return self.state.position_ned_m, self.state.velocity_ned_m_s
        then = self._trajectory.at(self.state.t_s - late_s)
        velocity = add_scaled(then.velocity_ned_m_s, self._error_ned_m_s)
        return add_scaled(then.position_ned_m, self._error_ned_m), velocity

    def receiver_solution(self) -> tuple[Vec3, Vec2]:
        """The GPS receiver's own position and horizontal velocity, as late as the reported position."""
        then = self._trajectory.at(self.state.t_s - self._errors.position_delay_s - self._timing.value)
        error_ned_m = (*self.gps.error_ne_m(self.gps.glitch_share), self._down.value)
        north_m_s, east_m_s, _ = add_scaled(then.velocity_ned_m_s, (*self.gps.velocity_error_ne_m_s(), 0.0))
        return add_scaled(then.position_ned_m, error_ned_m), (north_m_s, east_m_s)

    def _gate_glitch(self, t_s: float) -> None:
        """Reject a large jump for a while, as a navigation filter does, and then reset to it."""
        apart_m = abs(self.gps.glitch_share - self._glitch_share) * math.hypot(*self._errors.glitch_ne_m)
        if apart_m > GLITCH_GATE_M and t_s - self._gps_accepted_s < self._errors.glitch_rejected_s:
            self.test_ratio = (apart_m / GLITCH_GATE_M) ** 2
        else:
            self._glitch_share, self._gps_accepted_s, self.test_ratio = self.gps.glitch_share, t_s, 0.0

    def _follow_gps(self, t_s: float) -> None:
        self._gate_glitch(t_s)
        gps_error = self.gps.error_ne_m(self._glitch_share)
        if self._filter:
            self.jump_ne_m = (gps_error[0] - self._position_error[0], gps_error[1] - self._position_error[1])
            self._filter, self._reset_counter, self.test_ratio = None, None, 0.0
        self._position_error[:] = gps_error
        self._velocity_error[0] *= 1 - TICK_S / GPS_VELOCITY_LAG_S
        self._velocity_error[1] *= 1 - TICK_S / GPS_VELOCITY_LAG_S
        self._bias_learned = [bias * (1 - TICK_S / GPS_VELOCITY_LAG_S) for bias in self._bias_learned]
        self._aided_s = t_s

    def _dead_reckon(self, truth: MotionState) -> None:
        if self._filter is None:
            self._filter, self._bias_learned = VisionFilter(truth.t_s), [0.0, 0.0]
        for axis, accelerometer in enumerate(self._accelerometers):
            self._velocity_error[axis] += (accelerometer.step() - self._bias_learned[axis]) * TICK_S
            if self._aircraft.kind == "plane":
                self._velocity_error[axis] *= 1 - TICK_S / AIRSPEED_AIDING_S
            self._position_error[axis] += self._velocity_error[axis] * TICK_S

    def _fuse(self, fix: VisionFix, now_s: float) -> None:
        """Compare the fix with the estimate at the filter's horizon, and carry the correction to now."""
        if self._filter is None or not self.on_vision:
            self._reset_counter = None
            return
        lag_s = min(now_s - fix.t_s, self._horizon_s + TICK_S)
        then = self._trajectory.at(now_s - lag_s).position_ned_m
        north, east = (
            fix.position_ne_m[axis]
            - (then[axis] + self._position_error[axis] - self._velocity_error[axis] * lag_s)
            for axis in (0, 1)
        )
        if fix.reset_counter != self._reset_counter or not self.position_ok:
            self._filter.reset_position(now_s, fix.sigma_m)
            self._reset_counter, self.test_ratio, self.jump_ne_m = fix.reset_counter, 0.0, (north, east)
            gains: list[float] | None = [1.0, 0.0, 0.0]
        else:
            self.test_ratio, gains = self._filter.fuse(now_s, (north, east), fix.sigma_m)
        if gains is None:
            return
        self._aided_s = now_s
        for axis, innovation in enumerate((north, east)):
            position, velocity, acceleration = (gain * innovation for gain in gains)
            self._position_error[axis] += position + (velocity + acceleration * lag_s / 2) * lag_s
            self._velocity_error[axis] += velocity + acceleration * lag_s
            self._bias_learned[axis] -= acceleration
