"""How well a natural feature is located from one tap on late video, in rendered flights of two passes."""

import math
from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Vec2
from payload.records.camera import Tap, tap_number
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.settings import Settings
from payload.sim.finds import judge
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments.geolocation import RUN_IN_M, STANDARD, two_passes
from payload.studies.experiments.texture import FRAME_SIZE, SENSOR
from payload.studies.study import Case, Figure, Study, Trial

FRAME_RATE_HZ, LOOP_RATE_HZ = 4.0, 10.0
TAP_SIGMA_PX = 1.0
NOTICE_S = (0.3, 1.5)  # from the feature's coming into view until it is tapped


@dataclass(frozen=True)
class Conditions:
    """The aircraft and its errors are those of the geolocation study's `standard`."""

    video_late_s: float = 0.5
    names_frame: bool = True  # as the monitor does; otherwise the tap is a ground station's command
    set_delay_s: float = 0.5  # `video.delay_s`, which only a ground station's tap needs
    delay_sigma_s: float = 0.0  # of the true delay, from flight to flight


class _Operator:
    """Taps the spot once, in a picture of the first pass, and never again."""

    def __init__(self, conditions: Conditions, spot_ned_m: np.ndarray, rng: np.random.Generator) -> None:
        self._conditions, self._spot_ned_m, self._rng = conditions, spot_ned_m, rng
        self._notice_s = rng.uniform(*NOTICE_S)
        self._late_s = conditions.video_late_s + rng.normal(0.0, conditions.delay_sigma_s)
        self._in_view_s = math.inf
        self._picked: tuple[float, Vec2] | None = None
        self.has_tapped = False

    def look(self, flight: Flight) -> Tap | None:
        camera, frame = flight.sim.camera, flight.frame
        if self._picked is None and frame and frame.image is not None:
            pixel = self._pixel(flight, frame.exposed_s, frame.readout_s)
            if camera.lens.contains(pixel, 4 * TAP_SIGMA_PX):
                self._in_view_s = min(self._in_view_s, frame.exposed_s)
                if frame.exposed_s - self._in_view_s >= self._notice_s:
                    x, y = (pixel + 0.5 + self._rng.normal(0.0, TAP_SIGMA_PX, 2)).tolist()
                    self._picked = frame.exposed_s, (x / camera.lens.width, y / camera.lens.height)
        if self._picked and not self.has_tapped and flight.now_s >= self._picked[0] + self._late_s:
            self.has_tapped, (shown_s, point) = True, self._picked
            return Tap(shown_s + self._late_s, point, shown_s if self._conditions.names_frame else None)
        return None

    def _pixel(self, flight: Flight, exposed_s: float, readout_s: float) -> np.ndarray:
        """A rolling shutter exposes each row at its own moment."""
        camera, row = flight.sim.camera, 0.5
        for _ in range(2):
            pose = camera.pose_at(min(exposed_s + row * readout_s, flight.now_s))
            pixel = camera.lens.project((self._spot_ned_m - pose.position_ned_m) @ pose.ned_from_camera)
            row = float(np.clip(np.nan_to_num(pixel[1]) / camera.lens.height, 0, 1))
        return pixel


def run(trial: Trial) -> dict[str, float]:
    conditions, rng = Conditions(**trial.parameters), np.random.default_rng(trial.seed)
    scenario = two_passes(STANDARD, trial.seed, rng)
    spot, described = scenario.markers[0], scenario.model_dump(exclude_unset=True)
    described |= {"markers": [], "scene": {"seed": trial.seed}}
    described["camera"] = {"rate_hz": FRAME_RATE_HZ, "sensor": SENSOR}
    settings = {
        "camera": FRAME_SIZE,
        "loop": {"rate_hz": LOOP_RATE_HZ},
        "locate": STANDARD.wandering,
        "video": {"delay_s": conditions.set_delay_s},
    }
    flight = Flight(Scenario.model_validate(described), Settings.model_validate(settings))
    spot_ne_m = spot.north_m, spot.east_m
    operator = _Operator(conditions, np.array([*spot_ne_m, -flight.sim.scene.height_amsl_m(*spot_ne_m)]), rng)
    told: list[Target] = []
    seen_s: list[float] = []

    def watch(flown: Flight, result: StepResult) -> bool:
        tap = operator.look(flown)
        news = result.targets + (flown.pipeline.step(flown.now_s, None, [tap]).targets if tap else ())
        told.extend(target for target in news if tap_number(target.colour))
        seen_s.extend(flown.now_s for blob in result.blobs if tap_number(blob.colour))
        return flown.sim.autopilot.mission_done

    flight.run(watch).pipeline.finish(flight.now_s)
    finds = [target for target in flight.pipeline.targets() if target.confirmed and tap_number(target.colour)]
    if not finds:
        return {"error_m": math.inf, "first_error_m": math.inf} | dict.fromkeys(SHARES, 0.0)
    first, last = (
        judge([target], [spot], flight.local)[0]
        for target in (told[0], max(finds, key=lambda find: find.sightings))
    )
    return {
        "error_m": last.error_m,
        "inside": float(last.inside_ellipse),
        "first_error_m": first.error_m,
        "first_inside": float(first.inside_ellipse),
        "one_still_target": float(len(finds) == 1 and not last.target.moving),
        "found_again": float(max(seen_s, default=0.0) > 2 * RUN_IN_M / STANDARD.speed_m_s),
    }


SHARES = ("inside", "first_inside", "one_still_target", "found_again")


def _case(name: str, conditions: Conditions, median_m: float | None = None) -> Case:
    honest = (0.90, 0.99) if median_m else (None, None)
    figures = (
        Figure("error, median (m)", "error_m", "median", at_most=median_m),
        Figure("error, 95th percentile (m)", "error_m", "p95"),
        Figure("95% ellipse holds the spot", "inside", "share", *honest),
        Figure("from the tapped frame alone (m)", "first_error_m", "median"),
        Figure("that first ellipse holds it", "first_inside", "share"),
        Figure("found again on the second pass", "found_again", "share"),
        Figure("exactly one still find", "one_still_target", "share"),
    )
    return Case(name, vars(conditions), figures)


STUDY = Study(
    summary="An operator taps a spot of natural ground once, in video that is 0.5 s late",
    seeds=50,
    cases=(
        _case("monitor", Conditions(), 1.5),
        _case("ground-station", Conditions(names_frame=False, delay_sigma_s=0.05)),
        _case("delay-not-set", Conditions(names_frame=False, delay_sigma_s=0.05, set_delay_s=0.3)),
    ),
    run=run,
)
