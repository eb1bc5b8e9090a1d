"""Rendered descents onto the origin, with the errors that a real pose has."""

import math

import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_rotation_vector
from payload.records.frame import Frame
from payload.sim.sensors import CameraModel, SimCamera
from payload.sim.world import AircraftShadow, Scene, SceneSettings
from payload.vision.change.ground_view import OwnShadow

LENS = Lens.ideal(240, 180, math.radians(70))
SENSOR = CameraModel(full_well_e=10_000, read_noise_e=4, auto_exposure=True)
RATE_HZ = 6


class Descent:
    def __init__(self, from_m, to_m, seconds, lens=LENS, velocity_ne_m_s=(0, 0), **scene):
        self.scene, self.lens = Scene(SceneSettings(**scene)), lens
        self.shadow = OwnShadow(self.scene.settings.sun.towards_ned, 0.5, 0.05)
        self._times_s = np.arange(0, seconds, 1 / RATE_HZ)
        self._heights_m = np.geomspace(from_m, to_m, len(self._times_s))
        self._velocity = np.array(velocity_ne_m_s)

    def __iter__(self):
        camera = SimCamera(self.lens, SENSOR, np.random.default_rng(0))
        for number, (t_s, height_m) in enumerate(zip(self._times_s, self._heights_m, strict=True)):
            sway = np.sin(t_s * np.array([1.3, 1.7, 0.5]))
            position = np.append(0.02 * height_m * sway[:2] + t_s * self._velocity, -height_m)
            true = CameraPose(position, from_rotation_vector(0.06 * sway) @ body_from_camera((0, -90, 0)))
            image = camera.capture(self.scene, true, t_s, aircraft=AircraftShadow(position))
            error = from_rotation_vector(np.radians((0.2, 0.2, 1)) * np.cos(t_s * np.array([0.9, 0.7, 0.8])))
            yield AnchorFrame(Frame(number, t_s, image), CameraPose(position, error @ true.ned_from_camera))
