"""A covariance as the ellipse that people read."""

import cmath
import math
from dataclasses import dataclass

from payload.records.arrays import Vec2

CHI_SQUARED_95 = -2 * math.log(0.05)  # with two degrees of freedom


@dataclass(frozen=True, slots=True)
class Ellipse:
    major_m: float  # half axes
    minor_m: float
    bearing_deg: float  # of the major axis, clockwise from north, 0 to 180

    @classmethod
    def holding_95(cls, covariance_ne_m2: tuple[Vec2, Vec2]) -> "Ellipse":
        (north, cross), (_, east) = covariance_ne_m2
        mean, spread = (north + east) / 2, math.hypot((north - east) / 2, cross)
        return cls(
            math.sqrt(CHI_SQUARED_95 * max(mean + spread, 0.0)),
            math.sqrt(CHI_SQUARED_95 * max(mean - spread, 0.0)),
            math.degrees(math.atan2(2 * cross, north - east) / 2) % 180,
        )

    def rim_ne_m(self, points: int) -> list[Vec2]:
        """From the centre. The ring is not closed."""
        turn = cmath.rect(1.0, math.radians(self.bearing_deg))
        angles = (math.tau * step / points for step in range(points))
        rim = (turn * complex(self.major_m * math.cos(a), self.minor_m * math.sin(a)) for a in angles)
        return [(position.real, position.imag) for position in rim]
