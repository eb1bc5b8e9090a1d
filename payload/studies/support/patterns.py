"""Loiter circles and figures of eight over the ground, to compare the observation path with.

Many patterns are flown at once, so that the best can be searched for. Positions are north + i east.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.guidance.watch.follower import BANK_LEAD_S
from payload.guidance.watch.motion import Limits, PlaneState, turn_rate_rad_s
from payload.records.arrays import Array

POINTS = 360
COURSE_GAIN_PER_S, CLOSING_S = 0.8, 4.0
STEP_S = 0.25
BANK_LAG_S = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class Patterns:
    """One row a pattern, of POINTS evenly spaced."""

    places_m: Array
    courses_rad: Array
    curvatures_per_m: Array
    spacings_m: Array
    airspeeds_m_s: Array

    @classmethod
    def circles(cls, parameters: Array) -> "Patterns":
        """Rows of centre north and east, radius, airspeed, and a direction that is positive for clockwise."""
        north_m, east_m, radius_m, airspeed_m_s, direction = parameters[..., None]
        angles = np.copysign(np.linspace(0, math.tau, POINTS, endpoint=False), direction)
        return cls._through(north_m + 1j * east_m + radius_m * np.exp(1j * angles), airspeed_m_s)

    @classmethod
    def eights(cls, parameters: Array) -> "Patterns":
        """Rows of centre north and east, radius, airspeed, the axis's bearing, stretch and direction.

        Two circles joined by their crossing tangents. At a stretch of 1 they touch.
        """
        north_m, east_m, radius_m, airspeed_m_s, axis_rad, stretch, direction = parameters[..., None]
        straight, crossing_rad = np.sqrt(stretch**2 - 1), np.arcsin(1 / stretch)
        arc = math.pi + 2 * crossing_rad
        shares = np.linspace(0, 1, POINTS // 2, endpoint=False)
        along = shares * (2 * straight + arc)
        turned = np.clip(along - straight, 0, arc)
        course = np.exp(1j * (turned - crossing_rad))
        lobe = stretch - 1j * course + (along - straight - turned) * course
        unit = np.concatenate([lobe, -lobe.conj()], axis=1)
        unit = np.where(direction < 0, unit.conj(), unit)
        return cls._through(north_m + 1j * east_m + radius_m * np.exp(1j * axis_rad) * unit, airspeed_m_s)

    @classmethod
    def _through(cls, places_m: Array, airspeeds_m_s: Array) -> "Patterns":
        steps_m = np.roll(places_m, -1, axis=1) - places_m
        spacings_m = np.abs(steps_m).mean(axis=1)
        curvatures = np.angle(np.roll(steps_m, -1, axis=1) / steps_m) / spacings_m[:, None]
        return cls(places_m, np.angle(steps_m), curvatures, spacings_m, airspeeds_m_s[:, 0])


class PatternPilot:
    """Banks for the curve ahead, allowing for the wind, and corrects towards the line."""

    def __init__(self, patterns: Patterns, limits: Limits, wind_m_s: complex) -> None:
        self._patterns, self._limits, self._wind_m_s = patterns, limits, wind_m_s
        self._rows = np.arange(len(patterns.places_m))
        self._reached = np.zeros(len(self._rows), int)

    def start(self) -> PlaneState:
        patterns = self._patterns
        course_rad = patterns.courses_rad[:, 0]
        drift = (self._wind_m_s * np.exp(-1j * course_rad)).imag / patterns.airspeeds_m_s
        return PlaneState(
            patterns.places_m[:, 0], course_rad - np.arcsin(drift), patterns.airspeeds_m_s, 0 * drift
        )

    def bank_rad(self, place_m: Any, heading_rad: Any, velocity_m_s: Any) -> Array:
        patterns, at = self._patterns, (self._rows, self._reached)
        course_rad, speed_m_s = patterns.courses_rad[at], np.abs(velocity_m_s)
        miss_m = (place_m - patterns.places_m[at]) * np.exp(-1j * course_rad)
        moved = np.clip(np.rint(miss_m.real / patterns.spacings_m), 0, POINTS // 12).astype(int)
        self._reached = (self._reached + moved) % POINTS
        ahead = (self._reached + np.rint(BANK_LEAD_S * speed_m_s / patterns.spacings_m).astype(int)) % POINTS
        wanted_rad = patterns.courses_rad[self._rows, self._reached] - np.arctan2(
            miss_m.imag, CLOSING_S * speed_m_s
        )
        rate_rad_s = speed_m_s * patterns.curvatures_per_m[self._rows, ahead]
        rate_rad_s += COURSE_GAIN_PER_S * np.angle(np.exp(1j * wanted_rad) / velocity_m_s)
        crab = np.cos(np.angle(velocity_m_s) - heading_rad)
        bank_rad = np.arctan(speed_m_s * rate_rad_s / (GRAVITY_M_S2 * crab))
        return np.clip(bank_rad, -self._limits.bank_rad, self._limits.bank_rad)

    def rehearse(self, seconds: float) -> PlaneState:
        """Fly every pattern with a point mass. Each part of the result has a row a step."""
        state, states = self.start(), []
        for _ in range(round(seconds / STEP_S)):
            place_m, heading_rad, airspeed_m_s, bank_rad = state
            turn_rad = turn_rate_rad_s(airspeed_m_s, bank_rad) * STEP_S
            velocity_m_s = airspeed_m_s * np.exp(1j * (heading_rad + turn_rad / 2)) + self._wind_m_s
            rolling_rad = (self.bank_rad(place_m, heading_rad, velocity_m_s) - bank_rad) * (
                STEP_S / BANK_LAG_S
            )
            state = PlaneState(
                place_m + velocity_m_s * STEP_S, heading_rad + turn_rad, airspeed_m_s, bank_rad + rolling_rad
            )
            states.append(state)
        return PlaneState(*map(np.array, zip(*states, strict=True)))
