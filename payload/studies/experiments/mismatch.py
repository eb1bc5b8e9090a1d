"""Searches in which the world or a sensor is not as the payload was told.

Each is a short guided search of a strip with two markers in it. The settings are the defaults, but for a
small camera and slow rates, which keep a trial cheap. Frames are drawn where a camera fault needs them and
in half of the faultless flights; elsewhere the markers are projected as blobs.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from payload.adapters.assets import load_assets
from payload.errors import InputError, suggestion
from payload.geometry.area import Area, Polygon
from payload.geometry.ground import FlatGround
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.guidance.search.sweep import Sweep
from payload.records.requests import Severity, StatusText
from payload.records.step import StepResult
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Home, Scenario
from payload.sim.stage import WithHills
from payload.sim.true_world import Hill
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.mismatches import (
    MISMATCHES,
    ORDER_S,
    STRIP_M,
    STRIP_STARTS_M,
    Draft,
    draw_search,
)

HOME = LocalFrame(Home().lat_deg, Home().lon_deg, Home().alt_amsl_m)
RATE_HZ, DURATION_S = 5.0, 45.0
WIDTHS_PX = (320, 480, 640)  # for which the search chooses heights of about 50, 75 and 100 m
RENDERED_WIDTH_PX = 240  # and 40 m
POST_DEG, POSTS = 0.0003, 121
IN_VIEW_FRAMES = 5  # a marker has come into view once it was wholly in the picture for a second
EDGE_PX = 4.0


@dataclass(slots=True)
class Observer:
    """What really happened in a flight."""

    least_height_m: float = math.inf
    warnings: list[str] = field(default_factory=list)
    came_into_view: set[int] = field(default_factory=set)
    _frames_in_view: dict[int, int] = field(default_factory=dict)

    def __call__(self, flight: Flight, result: StepResult) -> bool:
        """Returns whether the flight is over."""
        north_m, east_m, down_m = flight.truth.position_ned_m
        self.least_height_m = min(
            self.least_height_m, -down_m - flight.sim.canopy.top_amsl_m(north_m, east_m)
        )
        texts = (request for request in result.requests if isinstance(request, StatusText))
        self.warnings += [text.text for text in texts if text.severity <= Severity.WARNING]
        self._look(flight)
        return flight.truth.on_ground

    def _look(self, flight: Flight) -> None:
        pose, lens = flight.sim.camera.pose_at(flight.now_s), flight.sim.camera.lens
        points = np.array(
            [
                (m.north_m, m.east_m, -flight.sim.scene.ground_amsl_m(m.north_m, m.east_m))
                for m in flight.markers
            ]
        )
        pixels = lens.project((points - pose.position_ned_m) @ pose.ned_from_camera)
        for index, is_inside in enumerate(lens.contains(pixels, EDGE_PX)):
            self._frames_in_view[index] = self._frames_in_view.get(index, 0) + 1 if is_inside else 0
            if self._frames_in_view[index] >= IN_VIEW_FRAMES:
                self.came_into_view.add(index)


def run(trial: Trial) -> dict[str, float]:
    names, draft = draw(trial)
    flight, observer = fly(draft, trial.seed)
    located = [find.marker for find in flight.finds() if find.inside_ellipse]
    all_located = all(flight.markers[index] in located for index in observer.came_into_view)
    words = [word for name in names for word in MISMATCHES[name].named_by]
    is_named = any(word in warning.lower() for word in words for warning in observer.warnings)
    has_range = (draft.has_rangefinder and draft.rangefinder_works) or bool(draft.more_rangefinders)
    is_protected = has_range or not draft.unmapped_hills
    least_m = observer.least_height_m if is_protected else math.nan
    return {
        "least_height_m": least_m,
        "too_low": float(least_m < flight.settings.guidance.min_clearance_m / 2)
        if is_protected
        else math.nan,
        "markers_in_view": len(observer.came_into_view),
        "located": float(all_located),
        "named": float(is_named),
        "located_or_named": float(all_located or is_named),
        "warned": float(bool(observer.warnings)),
    }


def draw(trial: Trial) -> tuple[list[str], Draft]:
    """The names of the trial's mismatches, and its search."""
    rng = np.random.default_rng([trial.seed, trial.parameters["faulty"]])
    draft, names, only = draw_search(rng), [], trial.parameters["only"]
    if only and only not in MISMATCHES:
        raise InputError(f"there is no mismatch {only!r}; {suggestion(only, list(MISMATCHES))}")
    if trial.parameters["faulty"]:
        drawn = rng.choice(len(MISMATCHES), rng.integers(1, 3), replace=False)
        names = [only] if only else [list(MISMATCHES)[index] for index in sorted(drawn)]
    else:
        draft.rendered = bool(rng.random() < 0.5)
    for name in names:
        MISMATCHES[name].apply(draft)
    return names, draft


def fly(draft: Draft, seed: int) -> tuple[Flight, Observer]:
    settings, height_m = _settings(
        draft.kind, RENDERED_WIDTH_PX if draft.rendered else int(draft.rng.choice(WIDTHS_PX))
    )
    terrain = None if draft.mapped_hills is None else _terrain_file(draft.mapped_hills)
    assets = replace(load_assets(settings), search_area=_strip(draft), terrain=terrain)
    flight, observer = Flight(_scenario(draft, seed, height_m), settings, assets), Observer()
    flight.run(observer)
    flight.pipeline.finish(flight.now_s)
    return flight, observer


@cache
def _settings(kind: str, width_px: int) -> tuple[Settings, float]:
    """With the height at which they search."""
    settings = Settings.model_validate(
        {
            "camera": {"width": width_px, "height": width_px * 3 // 4, "fps": RATE_HZ},
            "loop": {"rate_hz": RATE_HZ},
            "link": {"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1, "range_hz": 5},
            "vehicle": {"kind": kind},
            "guidance": {"enabled": True},
        }
    )
    return settings, Sweep.from_settings(settings, load_assets(settings).lens).height_m


def _strip(draft: Draft) -> Area:
    length_m, width_m = STRIP_M[draft.kind]
    corners_m = STRIP_STARTS_M + length_m * np.array([0, 0, 1, 1]) + 0.5j * width_m * np.array([-1, 1, 1, -1])
    corners_m *= draft.along
    return Area((Polygon(np.column_stack(HOME.to_lat_lon(corners_m.real, corners_m.imag))),))


def _terrain_file(hills: Sequence[Hill]) -> Terrain:
    offsets_deg = POST_DEG * (np.arange(POSTS) - POSTS // 2)
    lats_deg, lons_deg = np.meshgrid(HOME.lat_deg - offsets_deg, HOME.lon_deg + offsets_deg, indexing="ij")
    heights_m = WithHills(FlatGround(HOME.alt_amsl_m), hills).height_amsl_m(*HOME.to_ne(lats_deg, lons_deg))
    return Terrain(
        heights_m.astype(np.float32), LatLonGrid(lats_deg[0, 0], lons_deg[0, 0], POST_DEG, POST_DEG)
    )


def _scenario(draft: Draft, seed: int, height_m: float) -> Scenario:
    wind = cmath.rect(draft.between(0, 4), draft.between(0, math.tau))
    markers = (draft.in_strip(0.1, 0.45), draft.in_strip(0.55, 0.9))
    sensor = {"full_well_e": 10_000, "read_noise_e": 4}
    heading_deg = math.degrees(cmath.phase(draft.along))
    return Scenario.model_validate(
        {
            "seed": seed,
            "duration_s": DURATION_S,
            "aircraft": {
                "kind": draft.kind,
                "mode": "guided",
                "height_m": height_m,
                "heading_deg": heading_deg,
            },
            "wind": {"velocity_ne_m_s": (wind.real, wind.imag), "gust_sigma_m_s": 0.2 * abs(wind)},
            "terrain": {"hills": draft.unmapped_hills, "woods": draft.woods},
            "scene": {"seed": seed},
            "errors": draft.errors,
            "camera": {
                "frames": "rendered" if draft.rendered else "blobs",
                "rate_hz": RATE_HZ,
                "sensor": sensor,
            }
            | draft.camera,
            "rangefinder": {"fitted": draft.has_rangefinder} | draft.rangefinder,
            "more_rangefinders": draft.more_rangefinders,
            "markers": [{"north_m": at.real, "east_m": at.imag, "size_m": (1.0, 1.0)} for at in markers],
            "events": [{"at_s": ORDER_S, "order": "search"}, *draft.events],
        }
    )


_CLEARANCE = (
    Figure("flights within half the least clearance", "too_low", "sum", at_most=0),
    Figure("least height above ground or trees (m)", "least_height_m", "min"),
    Figure("markers that came into view, a flight", "markers_in_view", "mean"),
    Figure("every such marker found inside its 95% ellipse", "located", "share"),
)

STUDY = Study(
    "Searches with one or two sensor faults or wrong assumptions, and searches with none",
    seeds=1000,
    cases=(
        Case(
            "faulty",
            {"faulty": True, "only": ""},
            (
                *_CLEARANCE,
                Figure("a warning named the cause", "named", "share"),
                Figure("one or the other", "located_or_named", "share", at_least=0.99),
            ),
        ),
        Case(
            "faultless",
            {"faulty": False, "only": ""},
            (*_CLEARANCE, Figure("drew a warning", "warned", "share", at_most=0.02)),
            every=5,
        ),
    ),
    run=run,
)
