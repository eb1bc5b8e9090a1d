"""The simulator's cameras and LIDAR."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.sim.sensors import CameraModel, Lidar, LidarModel, Motion, SimCamera, SimStereoCamera
from payload.sim.world import Box, GroundPhoto, HeightField, Marker, Scene, SceneSettings
from payload.studies.benchmarks.harness import Bench, Benchmark, Row

LENS = Lens.ideal(640, 480, math.radians(60))
POSE = CameraPose(np.array([0.0, 0.0, -12.0]), body_from_camera((0, -90, 0)))
MOTION = Motion(np.array([5.0, 0.0, 1.0]), np.array([0.2, 0.1, 0.5]))
BOXES = 50


def _box_field(rng: np.random.Generator) -> Scene:
    boxes = [
        Box(north_m=north, east_m=east, size_m=tuple(rng.uniform(0.3, 1.2, 3)), yaw_deg=rng.uniform(0, 90))
        for north, east in rng.uniform(-8, 8, (BOXES, 2))
    ]
    return Scene(SceneSettings(boxes=boxes, markers=[Marker()]))


def _hills() -> Scene:
    axis_m = np.arange(-100.0, 101.0, 2.0)
    heights = 3 * np.outer(np.sin(axis_m / 10), np.sin(axis_m / 13))
    return Scene(SceneSettings(), HeightField(heights, 2.0, (-100.0, -100.0)))


def run(bench: Bench) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    boxes, picture = _box_field(rng), bench.picture(1920, 1080)
    camera = SimCamera(LENS, CameraModel(), rng)
    for label, scene in (
        ("bare ground", Scene(SceneSettings())),
        (f"{BOXES} boxes and their shadows", boxes),
        ("a photo", Scene(SceneSettings(), photo=GroundPhoto(picture.bgr, 0.015))),
        ("hills", _hills()),
    ):
        yield Row.timed(f"640x480 of {label}", bench.time(partial(camera.capture, scene, POSE))[0])

    pair = SimStereoCamera(StereoRig.rectified(LENS, 1.0), CameraModel(preset="pi_v2"), rng)
    (full,) = bench.time(partial(pair.capture, boxes, POSE, 0.0, MOTION))
    yield Row.timed("640x480 stereo pair, every stage on", full, note="pi_v2 in motion over the boxes")

    lidar = Lidar(LidarModel(), rng)
    (pulse,) = bench.time(partial(lidar.measure, boxes, POSE.position_ned_m, POSE.ned_from_camera[:, 2]))
    yield Row.timed("rangefinder pulse", pulse)
    (scan,) = bench.time(partial(lidar.scan, boxes, POSE))
    yield Row.timed(f"LIDAR scan of {math.prod(lidar.model.scan_beams):,} beams", scan)


BENCHMARK = Benchmark("The simulator's ray caster, camera model and LIDAR", run)
