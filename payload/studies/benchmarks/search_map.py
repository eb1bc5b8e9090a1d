"""One frame's update of the search map, on a small area and a large one."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.search.map import SearchMap, warm_up_kernels
from payload.geometry.area import Alignment, Area, Polygon
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler
from payload.geometry.terrain import LatLonGrid, Terrain, TerrainGround
from payload.settings import Settings
from payload.studies.benchmarks.harness import Bench, Benchmark, Row

LOCAL = LocalFrame(47.0, 8.0, 400.0)
LENS = Lens.ideal(1280, 960, math.radians(60))
AREAS_KM2 = (1, 10)
HEIGHT_M, HILLS_M, STEP_M = 100.0, 20.0, 16 / 30
POST_DEG, POSTS = 1 / 3600, 300


def run(bench: Bench) -> Iterator[Row]:
    warm_up_kernels(LENS)
    waves = np.sin(np.arange(POSTS) / 3)
    corner_deg = LOCAL.lat_deg + POSTS / 2 * POST_DEG, LOCAL.lon_deg - POSTS / 2 * POST_DEG
    hills = Terrain(
        LOCAL.alt_amsl_m + HILLS_M * np.outer(waves, waves), LatLonGrid(*corner_deg, POST_DEG, POST_DEG)
    )
    cases = (
        ("level ground", FlatGround(LOCAL.alt_amsl_m), 0.0),
        ("hills", TerrainGround(hills, LOCAL), 0.0),
        ("hills, banked 35°", TerrainGround(hills, LOCAL), 35.0),
    )
    for name, ground, bank_deg in cases:
        timings = bench.time(*(_updater(area_km2, ground, bank_deg) for area_km2 in AREAS_KM2))
        for area_km2, timing in zip(AREAS_KM2, timings, strict=True):
            yield Row.timed(f"update, {area_km2} km², {name}", timing, note="5 m cells, 60° lens at 100 m")
        yield Row.growth("area", timings[1].median_ms, timings[0].median_ms, name)


def _updater(area_km2: float, ground: Ground, bank_deg: float) -> Callable[[], None]:
    """It flies a spiral, so that each frame has new ground."""
    corners_m = 500 * math.sqrt(area_km2) * np.array([[-1, -1, 1, 1], [-1, 1, 1, -1]])
    area = Area((Polygon(np.column_stack(LOCAL.to_lat_lon(*corners_m))),))
    search_map, alignment, frames = (
        SearchMap(Settings(), area, LENS),
        Alignment(area, LOCAL),
        itertools.count(),
    )
    mount = from_euler(math.radians(bank_deg), 0.0, 0.0) @ body_from_camera((0.0, -90.0, 0.0))

    def update() -> None:
        frame = next(frames)
        radius_m = 300 - frame * STEP_M / 20 % 200
        angle_rad = frame * STEP_M / 250
        position = (
            radius_m * math.cos(angle_rad),
            radius_m * math.sin(angle_rad),
            -LOCAL.alt_amsl_m - HEIGHT_M,
        )
        pose = CameraPose(np.array(position), from_euler(0.0, 0.0, angle_rad + math.pi / 2) @ mount)
        search_map.update(PosedFrame(frame / 30, pose, 3.0, math.radians(2.0)), ground, alignment)

    return update


BENCHMARK = Benchmark("Updating the search map with one frame", run)
