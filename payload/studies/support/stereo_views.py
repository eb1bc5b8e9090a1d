"""The stereo pair that the studies and the benchmark look through: 640x480 cameras, 1 m apart."""

import math
from dataclasses import replace

import numpy as np

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler, from_rotation_vector
from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.sim.sensors import CameraModel, Lidar, LidarModel, SimStereoCamera
from payload.sim.world import Scene
from payload.vision.stereo import RangeMap, RangeRefusal, StereoRanger

RIG = StereoRig.rectified(Lens.ideal(640, 480, math.radians(60)), 1.0)
# Several rays a pixel, since a real pixel averages over its area: with one, every edge snaps to the grid.
CAMERA = CameraModel(samples=2, full_well_e=10_000, read_noise_e=4, auto_exposure=True)
SWAY_DEG = 4.0
RANGEFINDER_SIGMA_M, RANGEFINDER_SIGMA_SHARE, RANGEFINDER_SIGMA_DEG = 0.02, 0.003, 0.3


def hover_pose(height_m: float, tilt_deg: float, rng: np.random.Generator) -> CameraPose:
    """Above the origin on any heading, swaying a little, the cameras tilted forward from straight down."""
    roll_rad, pitch_rad = np.radians(rng.uniform(-SWAY_DEG, SWAY_DEG, 2))
    ned_from_body = from_euler(roll_rad, pitch_rad, rng.uniform(-math.pi, math.pi))
    return CameraPose(
        np.array([0.0, 0.0, -height_m]), ned_from_body @ body_from_camera((0, tilt_deg - 90, 0))
    )


def flexed_rig(flex_deg: float, rng: np.random.Generator) -> StereoRig:
    """The right camera turned by up to `flex_deg` about each axis."""
    return replace(RIG, right_from_left=from_rotation_vector(np.radians(rng.uniform(-flex_deg, flex_deg, 3))))


def frame_of(scene: Scene, pose: CameraPose, rng: np.random.Generator, rig: StereoRig = RIG) -> Frame:
    left, right = SimStereoCamera(rig, CAMERA, rng).capture(scene, pose)
    return Frame(0, 0.0, left, right=right, right_exposed_s=0.0)


def echo_of(scene: Scene, pose: CameraPose, tilt_deg: float, rng: np.random.Generator) -> Array | None:
    """Where a rangefinder's echo seems to be, in the camera's axes. Its aim and scale are a little off."""
    beam = body_from_camera((0, tilt_deg - 90, 0))[2]
    aimed = from_rotation_vector(np.radians(rng.normal(0, RANGEFINDER_SIGMA_DEG, 3))) @ beam
    lidar = Lidar(LidarModel(range_noise_m=RANGEFINDER_SIGMA_M), rng)
    echo = lidar.measure(scene, pose.position_ned_m, pose.ned_from_camera @ aimed)
    return None if echo is None else beam * echo.first_m * rng.normal(1, RANGEFINDER_SIGMA_SHARE)


def range_map_of(
    scene: Scene,
    pose: CameraPose,
    rng: np.random.Generator,
    rig: StereoRig = RIG,
    echo_m: Array | None = None,
) -> RangeMap | RangeRefusal:
    """Seen through `rig`, while the ranger is told only of the straight one, and of no height."""
    return StereoRanger(RIG).measure(frame_of(scene, pose, rng, rig), echo_m=echo_m)
