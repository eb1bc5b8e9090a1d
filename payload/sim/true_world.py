"""The scenario's tables for ground and trees that the payload's terrain file does not show."""

from pydantic import Field

from payload.settings.section import Section, SettingsPath
from payload.sim.world.description import Coordinate, Length

MAX_FEATURES = 100


class Hill(Section):
    """A round hill whose sides are half a cosine wave."""

    north_m: Coordinate = Field(0.0, description="Its summit, north of home.")
    east_m: Coordinate = Field(0.0, description="Its summit, east of home.")
    radius_m: Length = Field(200.0, description="The distance from the summit to the foot.")
    height_m: float = Field(30.0, ge=-2000, le=2000, description="Its height; negative for a hollow.")


class Wood(Section):
    """A round patch of tree canopy. It stops a rangefinder's beam and an aircraft, but is not drawn."""

    north_m: Coordinate = Field(0.0, description="Its centre, north of home.")
    east_m: Coordinate = Field(0.0, description="Its centre, east of home.")
    radius_m: Length = Field(100.0, description="The distance from the centre to the edge.")
    height_m: float = Field(15.0, gt=0, le=150, description="The height of the tree tops.")
    gap_share: float = Field(
        0.2, ge=0, le=1, description="The share of range readings that reach the ground."
    )


class TrueTerrain(Section):
    """The real ground. By default it is the payload's terrain file, or without one `scene.ground`."""

    file: SettingsPath | None = Field(
        None, description="A terrain file for the simulator alone. Default: the payload's, if it has one."
    )
    hills: tuple[Hill, ...] = Field((), max_length=MAX_FEATURES, description="Hills added to the ground.")
    woods: tuple[Wood, ...] = Field((), max_length=MAX_FEATURES, description="Canopy above the ground.")
