"""The simulated GPS receiver: its wandering error, its glitches and the accuracy that it states."""

import math

from payload.records.arrays import Vec2
from payload.sim.aircraft.motion import TICK_S, MotionState, turned
from payload.sim.aircraft.noise import GaussMarkov, stream
from payload.sim.scenario import Scenario

SPEED_SIGMA_M_S = 0.05


class GpsReceiver:
    def __init__(self, scenario: Scenario) -> None:
        self._errors = errors = scenario.errors
        self._north, self._east, self._along, self._across = (
            GaussMarkov(sigma_m, errors.position_correlation_s, TICK_S, stream(scenario.seed, name))
            for name, sigma_m in (
                ("north", errors.position_sigma_m),
                ("east", errors.position_sigma_m),
                ("along", errors.along_track_sigma_m),
                ("across", errors.cross_track_sigma_m),
            )
        )
        self._speed_noise = stream(scenario.seed, "gps speed")
        self.glitching = False
        self.glitch_share = 0.0  # how much of the glitch's offset is in the position, from 0 to 1
        self._wander_ne_m: Vec2 = (0.0, 0.0)

    @property
    def stated_sigmas_m(self) -> Vec2:
        """Horizontal and vertical; zero if it states none. A receiver does not know that it is glitching."""
        errors = self._errors
        by_track_m = max(errors.along_track_sigma_m, errors.cross_track_sigma_m)
        horizontal_m = math.hypot(errors.position_sigma_m, by_track_m)
        return errors.stated_accuracy * horizontal_m, errors.stated_accuracy * errors.height_sigma_m

    def error_ne_m(self, glitch_share: float) -> Vec2:
        (north, east), (glitch_north, glitch_east) = self._wander_ne_m, self._errors.glitch_ne_m
        return north + glitch_share * glitch_north, east + glitch_share * glitch_east

    def velocity_error_ne_m_s(self) -> Vec2:
        return self._speed_noise.gauss(0.0, SPEED_SIGMA_M_S), self._speed_noise.gauss(0.0, SPEED_SIGMA_M_S)

    def step(self, truth: MotionState) -> None:
        north, east = self._north.step(), self._east.step()
        along, across = self._along.step(), self._across.step()
        if along or across:
            north_m_s, east_m_s, _ = truth.velocity_ned_m_s
            moving = math.hypot(north_m_s, east_m_s) > 1.0
            along, across = turned(
                along, across, math.atan2(east_m_s, north_m_s) if moving else truth.attitude_rad[2]
            )
        self._wander_ne_m = north + along, east + across
        if self.glitching or self.glitch_share:
            change = TICK_S / max(self._errors.glitch_ramp_s, TICK_S) * (1 if self.glitching else -1)
            self.glitch_share = min(max(self.glitch_share + change, 0.0), 1.0)
