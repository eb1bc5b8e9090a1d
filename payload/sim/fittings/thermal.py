"""The thermal camera beside the main one, when the payload's settings name one."""

from dataclasses import replace

from payload.geometry.rotations import FRD_FROM_CAMERA, body_from_camera
from payload.pipeline import Assets
from payload.settings import Settings
from payload.sim.aircraft.motion import Trajectory
from payload.sim.fittings.camera import OnboardCamera, TrueGimbal
from payload.sim.scenario import Camera, Scenario
from payload.sim.world.scene import Scene

SENSOR = {"preset": "thermal"}


class OnboardThermalCamera(OnboardCamera):
    """It is always rendered, at `thermal.rate_hz`, and shares the main camera's errors of mount and delay."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        assets: Assets,
        scene: Scene,
        trajectory: Trajectory,
        gimbal: TrueGimbal | None = None,
    ) -> None:
        assert assets.thermal_lens
        camera = Camera.model_validate({"rate_hz": max(settings.thermal.rate_hz, 0.1), "sensor": SENSOR})
        own = scenario.model_copy(update={"camera": camera, "seed": scenario.seed + 1})
        super().__init__(
            own, settings, replace(assets, lens=assets.thermal_lens, rig=None), scene, trajectory, gimbal
        )
        self._mount = self._mount @ FRD_FROM_CAMERA.T @ body_from_camera(settings.thermal.offset_deg)
