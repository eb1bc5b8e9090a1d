"""Weighs the take-off ground, the terrain file, the altitude, rangefinders and features into one height.

It keeps two answers in the `GroundSurface`: the likeliest ground, which places finds and credits the search
map, and the highest ground that any credible source shows, which guidance must clear.
"""

import math
from collections.abc import Hashable

from payload.estimation.aircraft.ground_surface import AGREES_M, GroundSurface
from payload.estimation.aircraft.height.barometer import AltitudeCheck
from payload.estimation.aircraft.height.range_monitor import Trust
from payload.estimation.aircraft.height.rangefinders import MAX_POSE_AGE_S, Rangefinders
from payload.estimation.aircraft.height.survey import GroundSurvey
from payload.estimation.aircraft.height.take_off import TakeOffGround
from payload.estimation.aircraft.latest_telemetry import STATUS_LIFE_S, LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.alerts import LASTING_S, Alert
from payload.geometry.terrain import Terrain
from payload.records.step import Height, HeightSource, VehicleState
from payload.records.telemetry import GpsStatus, Heartbeat, Home, LandedState, Position, Range, Telemetry
from payload.settings import Settings

SHORT_CLEARANCES = 1.6  # a search climbs past its ceiling only to stay 1.5 times the least clearance up
SAME_HOME_M = 3.0
TELL_RISE_M = 10.0
SEEN_LIFE_S = 3.0


class HeightEstimator:
    def __init__(
        self, settings: Settings, terrain: Terrain | None, poses: PoseHistory, latest: LatestTelemetry
    ) -> None:
        self._terrain, self._poses, self._latest = terrain, poses, latest
        self.surface: GroundSurface | None = None  # until the first position
        self._take_off, self._altitude, self._survey = TakeOffGround(), AltitudeCheck(), GroundSurvey()
        short_m = SHORT_CLEARANCES * settings.guidance.min_clearance_m
        self._rangefinders = Rangefinders(poses, self._survey, short_m)
        self._position: Position | None = None
        self._home: Home | None = None
        self._is_flying = self._is_standing = False  # both False while the autopilot has not said
        self._has_stood = False

    def hear(self, record: Telemetry) -> None:
        """Take any record but a range, once `latest` has it."""
        if isinstance(record, Position):
            self._hear_position(record)
        elif isinstance(record, GpsStatus) and self._position:
            age_s = record.received_s - self._position.received_s
            if age_s <= MAX_POSE_AGE_S:
                self._altitude.hear(record, self._position.alt_amsl_m, self._is_flying)

    def accepts(self, reading: Range) -> bool:
        """Take a range. Returns whether it is a credible reading of the one sensor that is in use."""
        return self._rangefinders.hear(reading, self.surface, self._altitude.drift_m, self._is_standing)

    def follow_home(self, now_s: float) -> float:
        """Tell the surface of a new home. Returns the metres by which that raised the terrain."""
        home = self._latest.newest(Home, now_s)
        if self.surface is None or home is None or home is self._home:
            return 0.0
        is_news, self._home = self._home is None or not self._is_flying, home
        is_level_with_take_off = abs(home.alt_amsl_m - self._take_off.alt_amsl_m) <= SAME_HOME_M
        return self.surface.hear_home(home, is_news and is_level_with_take_off)

    def step(self, now_s: float, vehicle: VehicleState) -> Height:
        """Bring the surface up to date, and say how high the aircraft is."""
        surface, rangefinders, drift_m = self.surface, self._rangefinders, self._altitude.drift_m
        assert surface is not None
        here_ne_m = vehicle.position_ned_m[:2]
        surface.likely_rise_m = rangefinders.rise_m(here_ne_m, drift_m)
        surface.disputed_rise_m = max(rangefinders.rises_m(now_s, Trust.UNCONFIRMED).values(), default=0.0)
        is_measured = bool(rangefinders.rises_m(now_s, Trust.TRUSTED))
        if surface.seen and now_s - surface.seen.seen_s > SEEN_LIFE_S:
            surface.seen = None
        # Features never change the ground that guidance clears: a wrong lens would scale their height, and
        # nothing could check it.
        if seen := None if is_measured else surface.seen:
            surface.likely_rise_m = seen.ground_rise_m
        # A measured rise already includes any drift, and outvotes a GPS altitude that has jumped.
        least_rise_m = max(drift_m * (not is_measured) + self._unproven_drop_m, surface.disputed_rise_m)
        surface.cautious = self._survey.cautious_ground(
            now_s, surface.mapped, surface.take_off_ne_m, least_rise_m
        )
        likeliest_m = vehicle.alt_amsl_m - surface.mapped_amsl_m(*here_ne_m) - surface.likely_rise_m
        cleared_m = vehicle.alt_amsl_m - float(surface.ground.height_amsl_m(*here_ne_m))
        source = HeightSource.RANGEFINDER if is_measured else surface.source
        sigma_m = surface.sigma_beneath_m(here_ne_m, is_measured)
        if seen:
            likeliest_m += seen.altitude_error_m - (seen.rise_m - seen.ground_rise_m)
            source, sigma_m = HeightSource.FEATURES, seen.sigma_m
        return Height(
            above_ground_m=likeliest_m,
            sigma_m=sigma_m,
            least_m=likeliest_m if math.isnan(cleared_m) else min(likeliest_m, cleared_m),
            source=source,
            rangefinder_failed=rangefinders.any_failed and not is_measured,
        )

    def alerts(self, now_s: float, height: Height) -> dict[Hashable, Alert]:
        """What the operator should know of the sources just now."""
        assert self.surface is not None
        alerts = {} if self._is_standing else dict(self._rangefinders.alerts(now_s, height.above_ground_m))
        drift_m, moved_m = self._altitude.drift_m, self._take_off.home_moved_m
        seen = self.surface.seen if height.source is HeightSource.FEATURES else None
        rise_m = seen.rise_m if seen else self.surface.likely_rise_m
        rise_m = min(rise_m, rise_m - drift_m, key=abs)
        is_measured = seen is not None or height.source is HeightSource.RANGEFINDER
        if is_measured and abs(rise_m) > TELL_RISE_M and not self._is_standing:
            than = "mapped" if self.surface.source is HeightSource.TERRAIN else "at take-off"
            what = "Ground or trees" if rise_m > 0 else "Ground"
            alerts["rise", rise_m > 0] = Alert(f"{what} {_by(rise_m)} than {than}", 1.0, repeat_s=LASTING_S)
        if abs(drift_m) > AGREES_M:
            alerts["drift"] = Alert(
                f"Barometer drift: it reads {_by(drift_m)} than GPS", 2.0, repeat_s=LASTING_S
            )
        if abs(moved_m) > SAME_HOME_M:
            alerts["home"] = Alert(f"Home is {_by(moved_m)} than the take-off ground", repeat_s=LASTING_S)
        if height.above_ground_m < -AGREES_M and not self._is_standing:
            alerts["below"] = Alert("Below the assumed ground: check terrain.file", 1.0)
        if self._unproven_drop_m:
            alerts["datum"] = Alert(
                f"Terrain file is {_by(self._unproven_drop_m)} than home", repeat_s=LASTING_S
            )
        return alerts

    @property
    def _unproven_drop_m(self) -> float:
        """How far the terrain was lowered to meet a home that the aircraft was never seen to stand on.

        After a start in flight, home may already have been moved, so guidance clears the file's heights too.
        """
        drop_m = -(self.surface.terrain_raised_m or 0.0) if self.surface else 0.0
        return drop_m if self._is_flying and not self._has_stood and drop_m > TELL_RISE_M else 0.0

    def _hear_position(self, position: Position) -> None:
        now_s, latest = position.received_s, self._latest
        home_alt_amsl_m, before = latest.home_alt_amsl_m(now_s), self._position
        heartbeat, landed = latest.newest(Heartbeat, now_s), latest.newest(LandedState, now_s, STATUS_LIFE_S)
        on_ground, was_standing = landed is not None and landed.on_ground, self._is_standing
        self._is_standing = on_ground or (heartbeat is not None and not heartbeat.armed)
        self._is_flying = heartbeat is not None and not self._is_standing
        self._has_stood |= was_standing and self._is_standing
        self._position = position
        if before is not None:
            self._rangefinders.hear_motion(before, position)
        if home_alt_amsl_m is None or self._poses.local is None:
            return
        before_m = self._take_off.alt_amsl_m
        self._take_off.hear(position, home_alt_amsl_m, self._is_flying, on_ground)
        if self.surface is None:
            self.surface = GroundSurface(self._terrain, self._poses.local)
        else:
            self._altitude.shift_datum(self._take_off.alt_amsl_m - before_m)
        self.surface.take_off_alt_amsl_m = self._take_off.alt_amsl_m


def _by(rise_m: float) -> str:
    return f"{abs(rise_m):.0f} m {'higher' if rise_m > 0 else 'lower'}"
