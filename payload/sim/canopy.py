"""Tree canopy over a scene's ground."""

import math
from collections.abc import Sequence

from payload.sim.true_world import Wood
from payload.sim.world import Scene

CROWN_SPACING_M = 8.0
CROWN_DEPTH = 0.2  # between crowns the canopy dips by this share of its height


class Canopy:
    def __init__(self, woods: Sequence[Wood], scene: Scene) -> None:
        self._woods, self._scene = woods, scene

    def top_amsl_m(self, north_m: float, east_m: float, beam_draw: float = 1.0) -> float:
        """The top of whatever is there. A beam finds a gap if its draw, 0 to 1, is below `gap_share`."""
        top_m = float(self._scene.height_amsl_m(north_m, east_m))
        for wood in self._woods:
            is_inside = math.hypot(north_m - wood.north_m, east_m - wood.east_m) < wood.radius_m
            if is_inside and beam_draw >= wood.gap_share:
                north, east = (math.sin(math.pi * axis / CROWN_SPACING_M) for axis in (north_m, east_m))
                crown_m = wood.height_m * (1 - CROWN_DEPTH * (1 - abs(north * east)))
                top_m = max(top_m, float(self._scene.ground_amsl_m(north_m, east_m)) + crown_m)
        return top_m
