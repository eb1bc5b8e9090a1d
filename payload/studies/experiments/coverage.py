"""Whether the coverage predicted for a mission is what a simulated flight of it sees and finds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from payload.adapters.assets import load_assets
from payload.adapters.mavlink.mission import Mission, waypoint_item
from payload.geometry.area import Alignment, Area, Polygon
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.ground.coverage.maps import cover
from payload.ground.coverage.rehearsal import rehearse
from payload.ground.coverage.route import route_of
from payload.records.arrays import Array
from payload.records.requests import Waypoint
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Home, Scenario
from payload.studies.study import Case, Figure, Study, Trial

HOME = Home()
LOCAL = LocalFrame(HOME.lat_deg, HOME.lon_deg, HOME.alt_amsl_m)
RATE_HZ = 10.0
PROBES = 4000
MARKER_M = 1.0
MARKERS_A_SIDE = 10
# The simulated detector misses nothing of four pixels or more, so this is its true curve.
DETECTION = {
    "target_size_m": MARKER_M,
    "best_detection": 1.0,
    "half_detection_px": 2.0,
    "detection_steepness": 50,
}


@dataclass(frozen=True)
class Conditions:
    kind: str = "plane"
    lanes: int = 4
    lane_m: float = 350.0
    height_m: float = 70.0
    wind_m_s: float = 0.0
    hills_m: float = 0.0
    camera_aside_deg: float = 0.0
    markers: bool = True


def run(trial: Trial) -> dict[str, float]:
    """Lanes are spaced from too close to too far, so that there are gaps to predict."""
    conditions, rng = Conditions(**trial.parameters), np.random.default_rng(trial.seed)
    spacing_m, heading = conditions.height_m * rng.uniform(0.9, 1.9), np.exp(1j * rng.uniform(0, math.tau))
    size = complex(conditions.lane_m, spacing_m * conditions.lanes)

    def places_m(along: Array, across: Array) -> Array:
        positions = heading * (size.real * along + 1j * size.imag * across)
        return np.column_stack([positions.real, positions.imag])

    corners = np.arange(2 * conditions.lanes)
    route_m = places_m((corners + 1) // 2 % 2, (corners // 2 + 0.5) / conditions.lanes)
    outline_m = places_m(np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1]))
    area = Area((Polygon(np.column_stack(LOCAL.to_lat_lon(*outline_m.T))),))
    blowing = conditions.wind_m_s * np.exp(1j * rng.uniform(0, math.tau))
    wind = (float(blowing.real), float(blowing.imag))
    camera = {"mount_deg": (0, conditions.camera_aside_deg - 90, 90 if conditions.camera_aside_deg else 0)}
    tables = {"loop": {"rate_hz": RATE_HZ}, "vehicle": {"kind": conditions.kind}, "search": DETECTION}
    settings = Settings.model_validate({"camera": camera, **tables})
    assets = replace(
        load_assets(settings), terrain=_hills(conditions.hills_m) if conditions.hills_m else None
    )

    stops = [
        Waypoint(*LOCAL.to_lat_lon(*position), HOME.alt_amsl_m + conditions.height_m) for position in route_m
    ]
    mission = Mission(tuple(map(waypoint_item, stops)), Waypoint(HOME.lat_deg, HOME.lon_deg, HOME.alt_amsl_m))
    predicted = cover([rehearse("", route_of(mission, assets.terrain), settings, assets.lens, wind)], area)

    lattice = np.mgrid[:MARKERS_A_SIDE, :MARKERS_A_SIDE].reshape(2, -1)
    markers_m = places_m(*(lattice + rng.uniform(0.1, 0.9, lattice.shape)) / MARKERS_A_SIDE)
    scenario = _scenario(
        conditions, trial.seed, route_m, wind, markers_m if conditions.markers else markers_m[:0]
    )
    flight = Flight(scenario, settings, assets)
    seen_share = _fly(flight, places_m(*rng.random((2, PROBES))))
    results = {"seen": 100 * seen_share, "seen_off": 100 * abs(predicted.seen_share - seen_share)}
    if conditions.markers:
        cells = [predicted.grid.cell(position) for position in Alignment(area, LOCAL).to_area(markers_m)]
        expected = np.mean([predicted.detection[cell] for cell in cells if cell])
        found = len({id(find.marker) for find in flight.finds()}) / len(markers_m)
        results |= {"found": 100 * found, "found_off": float(100 * abs(expected - found))}
    return results


def _hills(height_m: float) -> Terrain:
    step_deg, posts = 2e-4, np.arange(-150, 151)
    heights = HOME.alt_amsl_m + height_m * np.sin(posts / 3)[:, None] * np.cos(posts / 4)
    grid = LatLonGrid(HOME.lat_deg + 150 * step_deg, HOME.lon_deg - 150 * step_deg, step_deg, step_deg)
    return Terrain(heights.astype(np.float32), grid)


def _scenario(
    conditions: Conditions, seed: int, route_m: Array, wind: tuple[float, float], markers_m: Array
) -> Scenario:
    """With gusts and sensor errors, which the prediction knows nothing of."""
    return Scenario.model_validate(
        {
            "seed": seed,
            "duration_s": 1200,
            "home": HOME.model_dump(),
            "aircraft": {
                "kind": conditions.kind,
                "start_ne_m": route_m[0].tolist(),
                "height_m": conditions.height_m,
                "waypoints": [(*position, conditions.height_m) for position in route_m[1:].tolist()],
            },
            "wind": {"velocity_ne_m_s": wind, "gust_sigma_m_s": 0.2 * conditions.wind_m_s},
            "errors": {
                "position_sigma_m": 0.8,
                "height_sigma_m": 0.8,
                "roll_sigma_deg": 0.5,
                "pitch_sigma_deg": 0.5,
                "yaw_sigma_deg": 1.5,
            },
            "camera": {"frames": "blobs", "rate_hz": RATE_HZ},
            "markers": [
                {"north_m": n, "east_m": e, "size_m": (MARKER_M, MARKER_M)} for n, e in markers_m.tolist()
            ],
        }
    )


def _fly(flight: Flight, probes_ne_m: Array) -> float:
    """The share of the probes that fall in some frame, by the camera's true pose."""
    probes = np.column_stack([probes_ne_m, -flight.sim.scene.ground_amsl_m(*probes_ne_m.T.copy())])
    unseen, lens = probes, flight.assets.lens
    while not (flight.over or flight.sim.autopilot.mission_done):
        flight.step()
        if flight.frame:
            pose = flight.sim.camera.pose_at(flight.frame.exposed_s)
            unseen = unseen[
                ~lens.contains(lens.project((unseen - pose.position_ned_m) @ pose.ned_from_camera))
            ]
    flight.pipeline.finish(flight.now_s)
    return 1 - len(unseen) / len(probes)


FIGURES = (
    Figure("ground seen, mean (%)", "seen", "mean"),
    Figure("prediction of it off by, worst (points)", "seen_off", "max", at_most=5.0),
    Figure("markers found, mean (%)", "found", "mean"),
    Figure("prediction of it off by, mean (points)", "found_off", "mean", at_most=5.0),
    Figure("prediction of it off by, worst (points)", "found_off", "max"),
)
CASES = {
    "plane": Conditions(),
    "windy": Conditions(wind_m_s=5.0),
    "hills": Conditions(hills_m=25.0, wind_m_s=3.0, camera_aside_deg=20.0),
    "copter": Conditions(kind="copter", lane_m=150.0, height_m=40.0, wind_m_s=4.0),
}
STUDY = Study(
    summary="The coverage predicted for a mission, against a simulated flight of it",
    seeds=5,
    cases=tuple(Case(name, vars(conditions), FIGURES) for name, conditions in CASES.items()),
    run=run,
)
