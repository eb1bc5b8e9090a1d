"""People, each drawn as a body and a head that move along a path."""

import math
from collections.abc import Sequence

from payload.sim.world.boxes import Boxes
from payload.sim.world.description import Box, Person
from payload.sim.world.heights import HeightField, TiltedPlane

BODY_SHARES = (0.16, 0.28, 0.86)  # front to back, across the shoulders and up to them, per metre of height
HEAD_SHARES = (0.12, 0.1, 0.14)


def parts_of(people: Sequence[Person], t_s: float) -> list[Box]:
    """Two boxes for each person, facing along the path."""
    parts = []
    for person in people:
        (north_m, east_m), height_m = person.position_ne_m(t_s), person.height_m
        to_north, to_east = (end - start for start, end in zip(person.from_ne_m, person.to_ne_m, strict=True))
        for (depth, width, rise), base in ((BODY_SHARES, 0.0), (HEAD_SHARES, BODY_SHARES[2])):
            parts.append(
                Box(
                    north_m=north_m,
                    east_m=east_m,
                    yaw_deg=math.degrees(math.atan2(to_east, to_north)),
                    size_m=(depth * height_m, width * height_m, rise * height_m),
                    base_m=base * height_m,
                    colour=person.colour,
                    temperature_c=person.temperature_c,
                )
            )
    return parts


class People:
    def __init__(
        self, people: Sequence[Person], ground: TiltedPlane | HeightField, first_surface: int
    ) -> None:
        self._people, self._ground, self._first_surface = people, ground, first_surface
        self._last: tuple[float, list[list[float]], Boxes] | None = None

    def at(self, t_s: float) -> Boxes:
        """A frame asks once for each row of tiles, and people often stand, so the last answer is kept."""
        last = self._last
        if last is None or last[0] != t_s:
            positions = [person.position_ne_m(t_s).tolist() for person in self._people]
            if last and last[1] == positions:
                boxes = last[2]
            else:
                boxes = Boxes(parts_of(self._people, t_s), self._ground, self._first_surface)
            last = self._last = t_s, positions, boxes
        return last[2]
