"""All the downward rangefinders: traces each reading to the ground, and chooses the sensor to use."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.height.range_monitor import NEAR_FIELD_M, Echo, RangefinderMonitor, Trust
from payload.estimation.aircraft.height.survey import GroundSurvey
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.alerts import LASTING_S, Alert
from payload.geometry.rotations import from_euler
from payload.records.arrays import Vec2, Vec3
from payload.records.telemetry import Position, Range

MAX_POSE_AGE_S = 1.0
LEAST_DOWNWARD = 0.5  # the cosine of the beam's tilt; beyond 60 degrees it measures ground far aside
READING_LIFE_S = 1.2
DISAGREE_M, DISAGREE_SHARE = 1.5, 0.1  # between two rangefinders
FADE_M = 300.0  # over which a measurement ceases to speak for the ground beneath the aircraft
SILENT_WITHIN = 0.7  # of a sensor's range, where it should certainly get an echo


@dataclass(slots=True)
class _Sensor:
    monitor: RangefinderMonitor
    reading: Range  # its latest
    rise_m: float = 0.0  # of the ground above the map, by its last reading that was no spike


class Rangefinders:
    def __init__(self, poses: PoseHistory, survey: GroundSurvey, short_m: float) -> None:
        self._poses, self._survey, self._short_m = poses, survey, short_m
        self._sensors: dict[int, _Sensor] = {}
        self._chosen_id: int | None = None
        self._measured: tuple[Vec2, float] | None = None  # where the chosen sensor last saw what rise
        self._travelled_m = self._climbed_m = 0.0

    @property
    def any_failed(self) -> bool:
        return any(sensor.monitor.has_failed for sensor in self._sensors.values())

    def hear_motion(self, before: Position, after: Position) -> None:
        gap_s = min(max(after.boot_s - before.boot_s, 0.0), MAX_POSE_AGE_S)
        self._travelled_m += math.hypot(*after.velocity_ned_m_s[:2]) * gap_s
        self._climbed_m -= (before.velocity_ned_m_s[2] + after.velocity_ned_m_s[2]) / 2 * gap_s

    def hear(self, reading: Range, surface: GroundSurface | None, drift_m: float, is_standing: bool) -> bool:
        """Whether this is a credible reading of the chosen sensor."""
        number = reading.sensor_id
        if number not in self._sensors:
            self._sensors[number] = _Sensor(RangefinderMonitor(self._short_m), reading)
        sensor, traced = self._sensors[number], self._trace(reading)
        sensor.reading, monitor = reading, sensor.monitor
        if surface is None or traced is None:  # with no motion to check it by, the last verdict stands
            return monitor.trust is Trust.TRUSTED and self._chosen_id in (None, number)
        echo, (north_m, east_m, down_m), velocity_ne_m_s = traced
        if echo.height_m < LEAST_DOWNWARD * echo.range_m:
            return False
        ne_m, rise_m = (north_m, east_m), -down_m - surface.mapped_amsl_m(north_m, east_m)
        expected_m, had_failed = echo.height_m + rise_m - self.rise_m(ne_m, drift_m), monitor.has_failed
        if not monitor.hear(echo, expected_m, not is_standing):
            if monitor.has_failed and not had_failed:
                self._survey.forget(number, monitor.failed_since_s)
                self._measured = None if self._chosen_id == number else self._measured
            return False
        sensor.rise_m, is_trusted = rise_m, monitor.trust is Trust.TRUSTED
        if not is_standing and (is_trusted or echo.height_m > NEAR_FIELD_M):
            self._survey.add(echo.t_s, number, ne_m, rise_m, velocity_ne_m_s)
        if not is_trusted or self._choose(echo.t_s, drift_m) != number:
            return False
        self._measured = ne_m, rise_m
        return True

    def rises_m(self, now_s: float, trust: Trust) -> dict[int, float]:
        """By sensor, for those with a fresh reading that is trusted so far."""
        return {
            number: sensor.rise_m
            for number, sensor in self._sensors.items()
            if sensor.monitor.trust is trust
            and sensor.monitor.newest is not None
            and now_s - sensor.monitor.newest.t_s <= READING_LIFE_S
        }

    def rise_m(self, ne_m: Vec2, unmeasured_m: float) -> float:
        """The last measured rise, which gives way to `unmeasured_m` far from where it was measured."""
        if self._measured is None:
            return unmeasured_m
        there_ne_m, rise_m = self._measured
        return unmeasured_m + (rise_m - unmeasured_m) * math.exp(
            -((math.dist(ne_m, there_ne_m) / FADE_M) ** 2)
        )

    def alerts(self, now_s: float, height_m: float) -> Iterator[tuple[Hashable, Alert]]:
        rises_m = self.rises_m(now_s, Trust.TRUSTED).values()
        if rises_m and (apart_m := max(rises_m) - min(rises_m)) > DISAGREE_M + DISAGREE_SHARE * height_m:
            yield "disagree", Alert(f"Rangefinders disagree by {apart_m:.0f} m", 2.0)
        for number, sensor in self._sensors.items():
            name = "Rangefinder" + (f" {number + 1}" if len(self._sensors) > 1 else "")
            trust, newest, again = sensor.monitor.trust, sensor.monitor.newest, f"{name} is in use again"
            if now_s - sensor.reading.received_s > READING_LIFE_S:
                if NEAR_FIELD_M < height_m < SILENT_WITHIN * (sensor.reading.max_m or 0.0):
                    yield (number, "silent"), Alert(f"{name} gives no reading", 2.0)
            elif trust is Trust.ERRATIC:
                yield (number, trust), Alert(f"{name} is erratic: not used", 1.0, again)
            elif newest and trust is Trust.STUCK:
                yield (
                    (number, trust),
                    Alert(f"{name} is stuck at {newest.range_m:.1f} m: not used", 0.0, again),
                )
            elif newest and trust is Trust.UNCONFIRMED:
                yield (
                    (number, trust),
                    Alert(f"{name} reads {newest.height_m:.1f} m, not {height_m:.0f} m", 1.0),
                )
            elif sensor.monitor.is_spiking:
                yield (
                    (number, "spiking"),
                    Alert(f"{name} gives spikes, which are ignored", repeat_s=LASTING_S),
                )

    def _trace(self, reading: Range) -> tuple[Echo, Vec3, Vec2] | None:
        """The reading as an echo, the point that it came from, and the velocity over the ground."""
        poses = self._poses
        attitude, fix = poses.attitudes.newest, poses.fixes.newest
        turned_s, moved_s = reading.boot_s - poses.attitudes.newest_s, reading.boot_s - poses.fixes.newest_s
        if attitude is None or fix is None or max(abs(turned_s), abs(moved_s)) > MAX_POSE_AGE_S:
            return None
        roll_rate, pitch_rate, yaw_rate = attitude.rates_rad_s or (0.0, 0.0, 0.0)
        turn = from_euler(roll_rate * turned_s, pitch_rate * turned_s, yaw_rate * turned_s)
        beam = (from_euler(attitude.roll_rad, attitude.pitch_rad, attitude.yaw_rad) @ turn[:, 2]).tolist()
        position, velocity, range_m = fix.position_ned_m, fix.velocity_ned_m_s, reading.range_m
        north, east, down = (position[i] + velocity[i] * moved_s + beam[i] * range_m for i in range(3))
        travelled_m = self._travelled_m + math.hypot(*velocity[:2]) * moved_s
        climbed_m = self._climbed_m - velocity[2] * moved_s
        echo = Echo(
            reading.received_s, range_m, range_m * beam[2], travelled_m, climbed_m, complex(*beam[:2])
        )
        return echo, (north, east, down), velocity[:2]

    def _choose(self, now_s: float, drift_m: float) -> int:
        """Keep to one sensor, unless another is clearly nearer to what the map and the altitude say."""
        rises_m = self.rises_m(now_s, Trust.TRUSTED)
        self._chosen_id = min(
            rises_m,
            key=lambda number: abs(rises_m[number] - drift_m) - DISAGREE_M * (number == self._chosen_id),
        )
        return self._chosen_id
