"""The stereo pair that the studies and the benchmark look through: 640x480 cameras, 1 m apart."""

import math

import numpy as np

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler
from payload.records.frame import Frame
from payload.sim.sensors import CameraModel, SimStereoCamera
from payload.sim.world import Scene
from payload.vision.stereo import RangeMap, RangeRefusal, StereoRanger

RIG = StereoRig.rectified(Lens.ideal(640, 480, math.radians(60)), 1.0)
# Several rays a pixel, since a real pixel averages over its area: with one, every edge snaps to the grid.
CAMERA = CameraModel(samples=2, full_well_e=10_000, read_noise_e=4, auto_exposure=True)
SWAY_DEG = 4.0


def hover_pose(height_m: float, tilt_deg: float, rng: np.random.Generator) -> CameraPose:
    """Above the origin on any heading, swaying a little, the cameras tilted forward from straight down."""
    roll_rad, pitch_rad = np.radians(rng.uniform(-SWAY_DEG, SWAY_DEG, 2))
    ned_from_body = from_euler(roll_rad, pitch_rad, rng.uniform(-math.pi, math.pi))
    return CameraPose(
        np.array([0.0, 0.0, -height_m]), ned_from_body @ body_from_camera((0, tilt_deg - 90, 0))
    )


def frame_of(scene: Scene, pose: CameraPose, rng: np.random.Generator) -> Frame:
    left, right = SimStereoCamera(RIG, CAMERA, rng).capture(scene, pose)
    return Frame(0, 0.0, left, right=right, right_exposed_s=0.0)


def range_map_of(scene: Scene, pose: CameraPose, rng: np.random.Generator) -> RangeMap | RangeRefusal:
    """With no height given, so the ranger has only the pictures."""
    return StereoRanger(RIG).measure(frame_of(scene, pose, rng))
