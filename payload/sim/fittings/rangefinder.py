"""A rangefinder along the body's down axis."""

import math

import numpy as np

from payload.geometry.rotations import from_euler
from payload.sim.aircraft.airframes import resting
from payload.sim.aircraft.motion import MotionState
from payload.sim.aircraft.noise import stream
from payload.sim.canopy import Canopy
from payload.sim.scenario import Fault, Scenario
from payload.sim.sensors import Lidar
from payload.sim.world import Scene

SLOPE_PASSES = 3
RESOLUTION_M = 0.01  # of DISTANCE_SENSOR


class OnboardRangefinder:
    """With rendered frames it is the LIDAR model. Otherwise it is a thin ray, which needs no kernels."""

    def __init__(self, scenario: Scenario, scene: Scene, index: int = 0) -> None:
        """`index` counts from 0 for `rangefinder`, and on through `more_rangefinders`."""
        self._sensor, self._scene = (scenario.rangefinder, *scenario.more_rangefinders)[index], scene
        self._canopy, self._has_woods = Canopy(scenario.terrain.woods, scene), bool(scenario.terrain.woods)
        self._rng = np.random.default_rng(stream(scenario.seed, f"rangefinder{index or ''}").getrandbits(64))
        has_beam = scenario.camera.frames == "rendered" and not self._sensor.thin_ray
        self._lidar = Lidar(self._sensor.lidar, self._rng) if has_beam else None
        self._last_m = self._sensor.max_m  # the last reading within its limits
        self.working = True
        self.faults: frozenset[Fault] = frozenset()

    def warm_up(self) -> None:
        """Compile or load the kernels, before a real clock starts."""
        above_m = float(self._scene.height_amsl_m(0.0, 0.0)) + 1.0
        self._true_range_m(resting(0.0, (0.0, 0.0, 0.0), -above_m, 0.0))

    def __call__(self, state: MotionState) -> float | None:
        """The reading, or None from a dead sensor."""
        sensor, rng = self._sensor, self._rng
        if not self.working:
            return None
        if Fault.RANGEFINDER_STUCK in self.faults:
            return rng.normal(
                self._last_m if sensor.stuck_m is None else sensor.stuck_m, sensor.stuck_sigma_m
            )
        if Fault.RANGEFINDER_SPIKING in self.faults and rng.random() < sensor.spike_share:
            return rng.uniform(sensor.min_m, sensor.max_m)
        true_m = self._true_range_m(state)
        reading_m = sensor.max_m if true_m is None else true_m + rng.normal(sensor.offset_m, sensor.sigma_m)
        if reading_m < sensor.max_m - RESOLUTION_M:
            self._last_m = reading_m
        elif sensor.out_of_range == "noise":
            return rng.uniform(sensor.min_m, sensor.max_m)
        elif sensor.out_of_range != "true":
            return self._last_m if sensor.out_of_range == "hold" else 0.0
        return reading_m

    def _true_range_m(self, state: MotionState) -> float | None:
        """None when there is no echo."""
        direction = from_euler(*state.attitude_rad)[:, 2]
        if self._lidar is None:
            return self._thin_ray(state, *direction.tolist())
        echo = self._lidar.measure(self._scene, np.array(state.position_ned_m), direction, state.t_s)
        canopy_m = self._thin_ray(state, *direction.tolist()) if self._has_woods else None
        return min(echo.first_m, canopy_m or math.inf) if echo else canopy_m

    def _thin_ray(self, state: MotionState, to_north: float, to_east: float, to_down: float) -> float | None:
        if to_down <= 0:
            return None
        (north, east, down), range_m = state.position_ned_m, 0.0
        draw = self._rng.random() if self._has_woods else 1.0
        for _ in range(SLOPE_PASSES):
            top_m = self._canopy.top_amsl_m(north + range_m * to_north, east + range_m * to_east, draw)
            range_m = (-down - top_m) / to_down
        return range_m
