"""A rangefinder along the body's down axis."""

import numpy as np

from payload.geometry.rotations import from_euler
from payload.sim.aircraft.airframes import resting
from payload.sim.aircraft.motion import MotionState
from payload.sim.aircraft.noise import stream
from payload.sim.scenario import Scenario
from payload.sim.sensors import Lidar
from payload.sim.world import Scene

SLOPE_PASSES = 3


class OnboardRangefinder:
    """With rendered frames it is the LIDAR model. Otherwise it is a thin ray, which needs no kernels."""

    def __init__(self, scenario: Scenario, scene: Scene) -> None:
        self._limits, self._scene = scenario.rangefinder, scene
        self._rng = np.random.default_rng(stream(scenario.seed, "rangefinder").getrandbits(64))
        self._lidar = Lidar(self._limits.lidar, self._rng) if scenario.camera.frames == "rendered" else None
        self.working = True

    def warm_up(self) -> None:
        """Compile or load the kernels, before a real clock starts."""
        above_m = float(self._scene.height_amsl_m(0.0, 0.0)) + 1.0
        self(resting(0.0, (0.0, 0.0, 0.0), -above_m, 0.0))

    def __call__(self, state: MotionState) -> float | None:
        """The reading, which is the upper limit when there is no echo, or None from a dead sensor."""
        if not self.working:
            return None
        position, direction = np.array(state.position_ned_m), from_euler(*state.attitude_rad)[:, 2]
        if self._lidar:
            echo = self._lidar.measure(self._scene, position, direction, state.t_s)
            range_m = echo.first_m if echo else None
        else:
            range_m = self._thin_ray(state, *direction.tolist())
        return (
            self._limits.max_m if range_m is None else range_m + self._rng.normal(0.0, self._limits.sigma_m)
        )

    def _thin_ray(self, state: MotionState, to_north: float, to_east: float, to_down: float) -> float | None:
        if to_down <= 0:
            return None
        (north, east, down), range_m = state.position_ned_m, 0.0
        for _ in range(SLOPE_PASSES):
            top_m = float(self._scene.height_amsl_m(north + range_m * to_north, east + range_m * to_east))
            range_m = (-down - top_m) / to_down
        return range_m
