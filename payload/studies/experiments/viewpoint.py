"""The tracker beside plain Lucas-Kanade, while an oblique camera circles a point among buildings."""

import itertools
import math
from collections.abc import Iterator

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler
from payload.records.arrays import Array, Image
from payload.sim.sensors import CameraModel, SimCamera
from payload.sim.world import Box, Scene, SceneSettings
from payload.studies.study import Case, Figure, Study, Trial
from payload.vision import Tracker

LENS = Lens.ideal(320, 240, math.radians(35))
CAMERA = CameraModel(full_well_e=10_000, read_noise_e=4, auto_exposure=True)
RANGE_M, TOWN_M, BUILDINGS = 100.0, 45.0, 70
SHAKE_DEG = 0.15
POINTS, HELD_PX = 8, 5.0
MARGIN_PX = 20


def _town(rng: np.random.Generator) -> Scene:
    boxes = [
        Box(
            north_m=north_m,
            east_m=east_m,
            yaw_deg=rng.uniform(0, 90),
            size_m=(*rng.uniform(2, 8, 2), rng.uniform(1, 6)),
            colour=tuple(rng.integers(40, 220, 3).tolist()) if rng.random() < 0.7 else None,
        )
        for north_m, east_m in rng.uniform(-TOWN_M, TOWN_M, (BUILDINGS, 2))
    ]
    return Scene(SceneSettings(seed=int(rng.integers(1 << 30)), boxes=boxes))


def _orbit(rng: np.random.Generator, orbit_deg: float, step_deg: float, dip_deg: float) -> list[CameraPose]:
    poses = []
    for yaw_rad in rng.uniform(0, math.tau) + np.radians(np.arange(0, orbit_deg + step_deg / 2, step_deg)):
        turn = from_euler(0.0, 0.0, yaw_rad) @ body_from_camera((0, -dip_deg, 0))
        shake = from_euler(*np.radians(rng.normal(0, SHAKE_DEG, 3)))
        poses.append(CameraPose(-RANGE_M * turn[:, 2], shake @ turn))
    return poses


def _visible_paths(
    rng: np.random.Generator, camera: SimCamera, scene: Scene, poses: list[CameraPose]
) -> Array:
    """Points x frames x 2: where the surface under each of some pixels goes, if it stays in sight."""
    columns, rows = rng.integers((90, 70), (230, 170), (20 * POINTS, 2)).T
    rays = LENS.unproject(np.column_stack([columns, rows])) @ poses[0].ned_from_camera.T
    points = poses[0].position_ned_m + rays * camera.range_m(scene, poses[0])[rows, columns, None]
    paths = np.stack([LENS.project((points - at.position_ned_m) @ at.ned_from_camera) for at in poses], 1)
    kept = np.asarray(LENS.contains(paths, MARGIN_PX).all(axis=1))
    for n in np.linspace(0, len(poses) - 1, 7).astype(int)[1:]:
        columns, rows = np.rint(paths[kept, n]).astype(int).T
        ranges_m = np.linalg.norm(points[kept] - poses[n].position_ned_m, axis=1)
        kept[kept] = camera.range_m(scene, poses[n])[rows, columns] > ranges_m - 1
    is_raised = points[:, 2] < -0.5
    return np.concatenate([paths[kept & which][: POINTS // 2] for which in (is_raised, ~is_raised)])


def _ours(frames: list[Image], start_px: Array, flat_ground: bool) -> Iterator[Array]:
    tracker = Tracker(frames[0], start_px[0], start_px[1], flat_ground=flat_ground)
    for match in map(tracker.update, frames[1:]):
        yield np.array((match.x, match.y) if match else (math.inf, math.inf))


def _lucas_kanade(frames: list[Image], start_px: Array, window_px: int) -> Iterator[Array]:
    point: Array = start_px.astype(np.float32)[None]
    for before, now in itertools.pairwise(frames):
        point, found, _ = cv2.calcOpticalFlowPyrLK(before, now, point, point.copy(), winSize=(window_px,) * 2)
        yield point[0] if found[0, 0] else np.full(2, math.inf)


def run(trial: Trial) -> dict[str, float]:
    """Half of the points are on buildings, and half on the ground between them."""
    rng = np.random.default_rng(trial.seed)
    scene, poses, camera = _town(rng), _orbit(rng, **trial.parameters), SimCamera(LENS, CAMERA, rng)
    frames = [cv2.cvtColor(camera.capture(scene, pose), cv2.COLOR_BGR2GRAY) for pose in poses]
    paths, measured = _visible_paths(rng, camera, scene, poses), {}
    for name, follow in {
        "ours": lambda start_px: _ours(frames, start_px, flat_ground=False),
        "flat": lambda start_px: _ours(frames, start_px, flat_ground=True),
        "lk21": lambda start_px: _lucas_kanade(frames, start_px, 21),
        "lk11": lambda start_px: _lucas_kanade(frames, start_px, 11),
    }.items():
        errors_px = np.array([np.linalg.norm(list(follow(path[0])) - path[1:], axis=1) for path in paths])
        measured[f"{name}_held"] = float(np.mean(errors_px[:, -1] <= HELD_PX))
        measured[f"{name}_wrong"] = float(
            np.mean(np.isfinite(errors_px[:, -1]) & (errors_px[:, -1] > HELD_PX))
        )
        measured[f"{name}_px"] = float(np.median(errors_px[:, -1]))
    return measured


NAMES = {
    "ours": "tracker",
    "flat": "tracker for flat ground",
    "lk21": "Lucas-Kanade, 21 px",
    "lk11": "Lucas-Kanade, 11 px",
}
FIGURES = (
    *(Figure(f"within 5 px at the end: {label}", f"{name}_held", "mean") for name, label in NAMES.items()),
    *(
        Figure(f"further off, and not lost: {label}", f"{name}_wrong", "mean")
        for name, label in NAMES.items()
    ),
    *(Figure(f"median error, px: {label}", f"{name}_px", "median") for name, label in NAMES.items()),
)
STUDY = Study(
    summary="Points on and between buildings, through 60° of orbit, beside OpenCV's Lucas-Kanade",
    seeds=10,
    cases=(
        Case("slow", {"orbit_deg": 60.0, "step_deg": 0.4, "dip_deg": 30.0}, FIGURES),
        Case("fast", {"orbit_deg": 60.0, "step_deg": 2.0, "dip_deg": 45.0}, FIGURES),
    ),
    run=run,
)
