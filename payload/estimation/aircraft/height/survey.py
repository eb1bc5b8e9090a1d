"""Remembers how far above the map the rangefinders found the ground, and where it is heading."""

import itertools
import math
import statistics
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from payload.geometry.ground import Ground
from payload.geometry.measured_ground import MeasuredGround
from payload.records.arrays import Vec2

SPACING_M, SPACING_S = 8.0, 5.0  # one sample keeps the highest reading within these
STEEP_SPACING_M, STEEP_RISE_M = 2.5, 2.0  # steep ground is sampled closer, so that its slope shows sooner
MAX_SAMPLES = 1024
NEGLIGIBLE_M = 1.0  # the least clearance leaves room for this
TREND_SAMPLES = 5
TREND_GAP_M = 100.0  # a slope that the aircraft has climbed out of range of is recognised when it returns
LEAST_SLOPE, MAX_SLOPE = 0.03, 1.0
AHEAD_S, LEAST_AHEAD_M, AHEAD_POINTS = 8.0, 60.0, 6
UNDER_WAY_M_S = 0.5
FORECAST_LIFE_S = 20.0  # long enough for a plane to turn away
SLOW_CLIMB_M_S = 1.5
REFUTED_WITHIN_M = 25.0


@dataclass(slots=True)
class _Sample:
    t_s: float
    sensor_id: int
    ne_m: Vec2  # of its highest reading
    rise_m: float  # of that, above the map
    first_ne_m: Vec2
    first_rise_m: float

    def covers(self, t_s: float, ne_m: Vec2, rise_m: float) -> bool:
        spacing_m = STEEP_SPACING_M if rise_m - self.first_rise_m > STEEP_RISE_M else SPACING_M
        return math.dist(self.first_ne_m, ne_m) < spacing_m and t_s - self.t_s < SPACING_S


class GroundSurvey:
    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=MAX_SAMPLES)
        self._runs: dict[int, deque[_Sample]] = {}  # each sensor's latest samples
        self._forecast: list[_Sample] = []
        self._points = np.zeros((0, 3))
        self._is_stale = True

    def add(self, t_s: float, sensor_id: int, ne_m: Vec2, rise_m: float, velocity_ne_m_s: Vec2) -> None:
        run = self._runs.setdefault(sensor_id, deque(maxlen=TREND_SAMPLES))
        last = run[-1] if run else None
        if last and last.covers(t_s, ne_m, rise_m):
            if rise_m > last.rise_m:
                last.ne_m, last.rise_m, self._is_stale = ne_m, rise_m, True
            return
        if last and math.dist(last.ne_m, ne_m) > TREND_GAP_M:
            run.clear()
        sample = _Sample(t_s, sensor_id, ne_m, rise_m, ne_m, rise_m)
        run.append(sample)
        slope = _slope(run, velocity_ne_m_s)
        self._samples.append(sample)
        self._forecast = [p for p in self._forecast if math.dist(p.ne_m, ne_m) > REFUTED_WITHIN_M]
        if slope > LEAST_SLOPE:
            self._forecast += _ahead(sample, min(slope, MAX_SLOPE), velocity_ne_m_s)
        self._is_stale = True

    def forget(self, sensor_id: int, since_s: float) -> None:
        """Drop what a sensor has said since it failed."""

        def is_sound(sample: _Sample) -> bool:
            return sample.sensor_id != sensor_id or sample.t_s < since_s

        if run := self._runs.pop(sensor_id, None):
            # A sample that began earlier may have been raised by the first wrong readings.
            begun_s = max((sample.t_s for sample in run if sample.t_s < since_s), default=-math.inf)
            since_s = begun_s if since_s - begun_s < SPACING_S else since_s
        self._samples = deque(filter(is_sound, self._samples), MAX_SAMPLES)
        self._forecast, self._is_stale = list(filter(is_sound, self._forecast)), True

    def cautious_ground(self, now_s: float, mapped: Ground, take_off_ne_m: Vec2, least_m: float) -> Ground:
        """The map itself while nothing is known to be higher. All of it is raised by at least `least_m`."""
        current = [point for point in self._forecast if now_s - point.t_s <= _life_s(point)]
        self._is_stale |= len(current) < len(self._forecast)
        self._forecast = current
        if self._is_stale:
            rows = [(*sample.ne_m, sample.rise_m) for sample in (*self._samples, *self._forecast)]
            self._points, self._is_stale = np.array([(*take_off_ne_m, 0.0), *rows]), False
        if max(self._points[:, 2].max(initial=0.0), least_m) < NEGLIGIBLE_M:
            return mapped
        return MeasuredGround(mapped, self._points, max(least_m, 0.0))


def _life_s(forecast: _Sample) -> float:
    """It must outlast the climb that it causes, or the aircraft would descend towards the slope again."""
    return FORECAST_LIFE_S + (forecast.rise_m - forecast.first_rise_m) / SLOW_CLIMB_M_S


def _slope(run: deque[_Sample], velocity_ne_m_s: Vec2) -> float:
    """Along the track: the lower median, so that one step, such as the edge of a wood, is no slope.

    The beam swings backwards as a copter speeds up, so neighbours may lie in either order.
    """
    (north_m_s, east_m_s), slopes = velocity_ne_m_s, []
    for a, b in itertools.pairwise(run):
        along_m = (b.ne_m[0] - a.ne_m[0]) * north_m_s + (b.ne_m[1] - a.ne_m[1]) * east_m_s
        along_m /= max(math.hypot(north_m_s, east_m_s), UNDER_WAY_M_S)
        if abs(along_m) >= max(STEEP_SPACING_M, math.dist(a.ne_m, b.ne_m)) / 2:
            slopes.append((b.rise_m - a.rise_m) / along_m)
    return statistics.median_low(slopes) if len(slopes) >= 2 else 0.0


def _ahead(start: _Sample, slope: float, velocity_ne_m_s: Vec2) -> list[_Sample]:
    """Slowing down must not shorten the forecast much, or the aircraft would speed up again."""
    speed_m_s = math.hypot(*velocity_ne_m_s)
    if speed_m_s < UNDER_WAY_M_S:
        return []
    (north_m, east_m), (northwards, eastwards) = start.ne_m, (part / speed_m_s for part in velocity_ne_m_s)
    step_m = max(AHEAD_S * speed_m_s, LEAST_AHEAD_M) / AHEAD_POINTS
    return [
        replace(
            start, ne_m=(north_m + northwards * m, east_m + eastwards * m), rise_m=start.rise_m + slope * m
        )
        for m in (step_m * (index + 1) for index in range(AHEAD_POINTS))
    ]
