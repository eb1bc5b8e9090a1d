"""The scene of a scenario, and the timetable of its events."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.adapters.formats.terrain.terrain_file import load_terrain
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround
from payload.sim.scenario import Event, Fault, Scenario
from payload.sim.true_world import Hill
from payload.sim.world import HeightField, Scene
from payload.sim.world.heights import Heights, TiltedPlane

TERRAIN_MARGIN_M = 1000.0  # beyond the farthest waypoint or marker
TERRAIN_POSTS = 400  # each way from home, at most
LEAST_POST_SPACING_M = 5.0


def build_scene(scenario: Scenario, terrain: Terrain | None) -> Scene:
    """`terrain` is the payload's. It gives the ground unless the scenario has a file of its own."""
    truth, described = scenario.terrain, scenario.whole_scene
    terrain = load_terrain(truth.file) if truth.file else terrain
    if terrain is None and not truth.hills:
        return Scene(described)
    positions = [scenario.aircraft.start_ne_m, *scenario.aircraft.waypoints]
    positions += [(marker.north_m, marker.east_m) for marker in scenario.markers]
    reach_m = TERRAIN_MARGIN_M + max(math.hypot(*position[:2]) for position in positions)
    home, plane = scenario.home, described.ground
    base: Heights = TiltedPlane(plane.alt_amsl_m, plane.slope_deg, plane.uphill_deg)
    if terrain is not None:
        base = TerrainGround(terrain, LocalFrame(home.lat_deg, home.lon_deg, home.alt_amsl_m))
    spacing_m = max(LEAST_POST_SPACING_M, reach_m / TERRAIN_POSTS)
    return Scene(described, HeightField.from_ground(WithHills(base, truth.hills), reach_m, spacing_m))


@dataclass(frozen=True, slots=True)
class WithHills:
    base: Heights
    hills: Sequence[Hill]

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        heights_m = np.array(self.base.height_amsl_m(north_m, east_m), float)
        for hill in self.hills:
            outwards = ((north_m - hill.north_m) ** 2 + (east_m - hill.east_m) ** 2) / hill.radius_m**2
            on_it = outwards < 1
            heights_m[on_it] += hill.height_m * (1 + np.cos(math.pi * np.sqrt(outwards[on_it]))) / 2
        return heights_m


def with_home_on_ground(scenario: Scenario, scene: Scene) -> Scenario:
    """Unless its height is given, home lies on the scene's ground."""
    if "alt_amsl_m" in scenario.home.model_fields_set:
        return scenario
    home = scenario.home.model_copy(update={"alt_amsl_m": float(scene.ground_amsl_m(0.0, 0.0))})
    return scenario.model_copy(update={"home": home})


class Timetable:
    def __init__(self, events: tuple[Event, ...]) -> None:
        self._waiting = deque(sorted(events, key=lambda event: event.at_s))
        self._faults = [event for event in events if event.fault]

    def due(self, t_s: float) -> Iterator[Event]:
        while self._waiting and self._waiting[0].at_s <= t_s + 1e-9:
            yield self._waiting.popleft()

    def faults(self, t_s: float) -> set[Fault]:
        """Those in force. They may overlap."""
        return {
            event.fault
            for event in self._faults
            if event.fault and event.at_s <= t_s + 1e-9 < event.at_s + (event.for_s or math.inf)
        }
