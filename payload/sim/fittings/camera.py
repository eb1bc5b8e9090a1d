"""The camera as it is really mounted and timed, which is not quite as the payload's settings say."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from payload.adapters.formats.lens.lens_file import load_lens
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler, from_rotation_vector
from payload.pipeline import Assets
from payload.records.arrays import Array, Image
from payload.records.frame import Frame
from payload.settings import Settings
from payload.settings.detect import DetectSettings
from payload.sim.aircraft.motion import MotionState, Trajectory
from payload.sim.aircraft.noise import stream
from payload.sim.fittings.blobs import BlobProjector
from payload.sim.fittings.frame_faults import spoil
from payload.sim.scenario import Camera, Fault, Scenario
from payload.sim.sensors import AircraftShadow, Motion, SimCamera, SimStereoCamera
from payload.sim.world import Scene


@dataclass(frozen=True, slots=True)
class Shot:
    """An exposure that has not been drawn yet. Only those that the payload takes are ever drawn."""

    sequence: int
    state: MotionState
    stamp_s: float
    shake_rad: tuple[float, ...]
    faults: frozenset[Fault] = frozenset()
    pose: CameraPose | None = None  # set on a gimbal, which may have moved on when this is drawn


class TrueGimbal(Protocol):
    def ned_from_gimbal(self, state: MotionState) -> Array: ...


def true_mount(scenario: Scenario, settings: Settings) -> Array:
    """Body from camera: the mount in the payload's settings, turned by the scenario's error."""
    error = from_rotation_vector(np.radians(scenario.errors.mount_deg))
    return error @ body_from_camera(settings.camera.mount_deg)


class OnboardCamera:
    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        assets: Assets,
        scene: Scene,
        trajectory: Trajectory,
        gimbal: TrueGimbal | None = None,
    ) -> None:
        """Without `gimbal`, one that the settings fit stays level at `camera.mount_deg`."""
        self._camera, self._errors = scenario.camera, scenario.errors
        self._scene, self._trajectory = scene, trajectory
        self._shadow_m = scenario.aircraft.shadow_diameter_m
        self._is_levelled, self._gimbal = settings.camera.gimbal, gimbal
        self._gimbal_from_level = from_euler(*np.radians(settings.camera.mount_deg)).T
        self._lever_arm_m = np.array(settings.camera.lever_arm_m)
        self._mount = true_mount(scenario, settings)
        self._rng = stream(scenario.seed, "shutter")
        self._first_s = trajectory.newest.t_s + self._rng.random() / self._camera.rate_hz
        self._exposures = self._rendered = 0
        self._on_the_way: deque[tuple[float, Shot]] = deque()  # no longer than the delays allow
        self.right_every = self._camera.right_every
        self.working = self._camera.frames != "none"
        self.faults: frozenset[Fault] = frozenset()
        self.lens = _true_lens(assets.lens, self._camera)
        self._scenario, self._detect = scenario, settings.detect
        self._projector: BlobProjector | None = None
        self._stereo = self._left = None
        pixel_rng = np.random.default_rng(stream(scenario.seed, "pixels").getrandbits(64))
        if self._camera.frames == "blobs":
            self._projector = BlobProjector(scenario, settings.detect, self.lens, scene)
        elif self.working and assets.rig:
            flexed = from_rotation_vector(np.radians(scenario.errors.rig_deg)) @ assets.rig.right_from_left
            left, right = (_true_lens(lens, self._camera) for lens in (assets.rig.left, assets.rig.right))
            true_rig = replace(assets.rig, left=left, right=right, right_from_left=flexed)
            self._stereo = SimStereoCamera(true_rig, self._camera.sensor, pixel_rng)
            self._left = self._stereo.left
        elif self.working:
            self._left = SimCamera(self.lens, self._camera.sensor, pixel_rng)

    def seek(self, detect: DetectSettings) -> None:
        """Projected blobs stand in for the payload's detector, so they must follow its task."""
        if self._projector and detect is not self._detect:
            self._detect = detect
            self._projector = BlobProjector(self._scenario, detect, self.lens, self._scene)

    def warm_up(self) -> None:
        """Compile or load the kernels, before a real clock starts."""
        self.develop(Shot(0, self._trajectory.newest, 0.0, (0.0, 0.0, 0.0)))

    def pose_at(self, t_s: float) -> CameraPose:
        """The true pose, up to ten seconds back."""
        return self.pose_of(self._trajectory.at(t_s))

    def pose_of(self, state: MotionState) -> CameraPose:
        ned_from_body = from_euler(*state.attitude_rad)
        carrier = from_euler(0.0, 0.0, state.attitude_rad[2]) if self._is_levelled else ned_from_body
        if self._gimbal:
            carrier = self._gimbal.ned_from_gimbal(state) @ self._gimbal_from_level
        return CameraPose(state.position_ned_m + ned_from_body @ self._lever_arm_m, carrier @ self._mount)

    def newest_shot(self, now_s: float) -> Shot | None:
        """The last exposure to have reached the payload since the previous call."""
        known_s = min(now_s, self._trajectory.newest.t_s)
        while (exposed_s := self._first_s + self._exposures / self._camera.rate_hz) <= known_s:
            self._expose(exposed_s)
        shot = None
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            _, shot = self._on_the_way.popleft()
        return shot if self.working else None

    def _expose(self, t_s: float) -> None:
        errors, rng = self._errors, self._rng
        stamp_s = t_s + errors.camera_delay_s + rng.gauss(0.0, errors.stamp_jitter_s)
        shake = tuple(rng.gauss(0.0, math.radians(errors.shake_sigma_deg)) for _ in range(3))
        delivered_s = max(t_s + rng.uniform(*self._camera.delivery_s), stamp_s)
        state = self._trajectory.at(t_s)
        pose = self.pose_of(state) if self._gimbal else None
        self._on_the_way.append(
            (delivered_s, Shot(self._exposures, state, stamp_s, shake, self.faults, pose))
        )
        self._exposures += 1

    def develop(self, shot: Shot) -> Frame:
        """The frame as the payload gets it. It reads nothing that the flight changes, so suits a thread."""
        pose = shot.pose or self.pose_of(shot.state)
        if self._errors.shake_sigma_deg:
            pose = CameraPose(
                pose.position_ned_m, from_rotation_vector(np.array(shot.shake_rad)) @ pose.ned_from_camera
            )
        if self._left is None:
            blobs = self._projector.blobs(pose, shot.state.t_s) if self._projector else ()
            return Frame(shot.sequence, shot.stamp_s, None, blobs=blobs)
        image, right = self._render(self._left, shot.state, pose)
        image = spoil(image, shot.faults, self._camera, 2 * shot.sequence)
        right = None if right is None else spoil(right, shot.faults, self._camera, 2 * shot.sequence + 1)
        right_s = None if right is None else shot.stamp_s
        return Frame(shot.sequence, shot.stamp_s, image, self._left.readout_s, right, right_s)

    def _render(self, left: SimCamera, state: MotionState, pose: CameraPose) -> tuple[Image, Image | None]:
        rates = from_euler(*state.attitude_rad) @ state.rates_rad_s
        motion = Motion(np.array(state.velocity_ned_m_s), rates * (0, 0, 1) if self._is_levelled else rates)
        shadow = AircraftShadow(np.array(state.position_ned_m), self._shadow_m) if self._shadow_m else None
        self._rendered += 1
        if self._stereo and self.right_every and (self._rendered - 1) % self.right_every == 0:
            return self._stereo.capture(self._scene, pose, state.t_s, motion, shadow)
        return left.capture(self._scene, pose, state.t_s, motion, shadow), None


def _true_lens(believed: Lens, camera: Camera) -> Lens:
    lens = believed
    if camera.calibration:
        lens = load_lens(camera.calibration).fit(believed.width, believed.height)
    if camera.focal_scale != 1:
        lens = replace(lens, fx=camera.focal_scale * lens.fx, fy=camera.focal_scale * lens.fy)
    return lens
