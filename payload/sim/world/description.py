"""What a scene holds, as tables of a scenario file. Yaw and azimuth run clockwise from north."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from payload.records.arrays import Array
from payload.settings.section import AnyCase, Section, SettingsPath

MAX_ITEMS = 10_000
MAX_EXTENT_M = 1e6

NAMED_RGB = {
    "red": (215, 30, 35),
    "orange": (250, 115, 15),
    "yellow": (240, 220, 30),
    "green": (20, 190, 60),
    "cyan": (20, 210, 205),
    "blue": (25, 80, 220),
    "purple": (130, 40, 200),
    "magenta": (220, 35, 200),
    "pink": (250, 80, 160),
    "white": (240, 240, 240),
    "grey": (128, 128, 128),
    "black": (25, 25, 25),
    "brown": (110, 90, 70),
}


def _known_colour(colour: Any) -> Any:
    if isinstance(colour, str) and colour.lower() not in NAMED_RGB:
        raise ValueError(f"{colour!r} is neither [red, green, blue] nor one of {', '.join(NAMED_RGB)}")
    return colour.lower() if isinstance(colour, str) else colour


Level = Annotated[int, Field(ge=0, le=255)]
Colour = Annotated[str | tuple[Level, Level, Level], BeforeValidator(_known_colour)]
Place = Annotated[float, Field(ge=-MAX_EXTENT_M, le=MAX_EXTENT_M)]
Speed = Annotated[float, Field(ge=-1000, le=1000)]
Length = Annotated[float, Field(ge=1e-6, le=MAX_EXTENT_M)]
Celsius = Annotated[float, Field(ge=-100, le=1000)]


class Placed(Section):
    north_m: Place = 0.0
    east_m: Place = 0.0
    yaw_deg: float = 0.0


class Patch(Placed):
    """Ground with no texture."""

    size_m: tuple[Length, Length] = (2.0, 2.0)
    shape: Annotated[Literal["rectangle", "disc"], AnyCase] = "rectangle"  # a disc fills size_m


class Marker(Patch):
    """A sheet of one colour lying on the ground. North and east are its place at time zero."""

    colour: Colour = "red"
    velocity_ne_m_s: tuple[Speed, Speed] = (0.0, 0.0)
    temperature_c: Celsius | None = None

    def position_ne_m(self, t_s: float) -> Array:
        return np.array([self.north_m, self.east_m]) + t_s * np.array(self.velocity_ne_m_s)


class MovingSurface(Placed):
    """A rectangle of flat ground whose texture drifts or glitters, as a river's or a blown crop's does."""

    size_m: tuple[Length, Length] = (100.0, 10.0)  # along its yaw, and across
    velocity_ne_m_s: tuple[Speed, Speed] = (0.0, 0.0)  # of the texture; the outline stays
    glitter: float = Field(0.0, ge=0, le=1)  # the share of it that glints at any moment

    def distance_m(self, north_m: float, east_m: float) -> float:
        """From a point to the rectangle; zero inside it."""
        cos, sin = math.cos(math.radians(self.yaw_deg)), math.sin(math.radians(self.yaw_deg))
        north_m, east_m = north_m - self.north_m, east_m - self.east_m
        along_m, across_m = abs(cos * north_m + sin * east_m), abs(cos * east_m - sin * north_m)
        return math.hypot(max(along_m - self.size_m[0] / 2, 0), max(across_m - self.size_m[1] / 2, 0))


class Person(Section):
    """Stands until `start_s`, walks in a straight line, and stands again at its end."""

    from_ne_m: tuple[Place, Place]
    to_ne_m: tuple[Place, Place]
    start_s: float = 0.0
    speed_m_s: float = Field(1.2, gt=0, le=10)
    height_m: float = Field(1.7, ge=0.3, le=2.5)
    colour: Colour | None = None  # without one they are textured like the ground
    temperature_c: Celsius | None = 30.0

    def position_ne_m(self, t_s: float) -> Array:
        length_m = math.dist(self.from_ne_m, self.to_ne_m)
        share = min(self.speed_m_s * max(t_s - self.start_s, 0.0) / length_m, 1.0) if length_m else 0.0
        return self.from_ne_m + share * np.subtract(self.to_ne_m, self.from_ne_m)


class Solid(Placed):
    base_m: Place = 0.0  # above the ground at north, east
    colour: Colour | None = None  # without one it is textured like the ground
    contrast: float = Field(0.4, ge=0, le=3)  # of the texture on a coloured one
    temperature_c: Celsius | None = None


class Box(Solid):
    size_m: tuple[Length, Length, Length] = (1.0, 1.0, 1.0)  # along its yaw, across, up


class MeshSettings(Solid):
    file: SettingsPath
    scale: Length = 1.0
    up: Annotated[Literal["y", "z"], AnyCase] = "y"


class GroundSettings(Section):
    alt_amsl_m: float = Field(0.0, ge=-1000, le=10_000)  # at north 0, east 0
    slope_deg: float = Field(0.0, ge=0, le=80)
    uphill_deg: float = 0.0
    colour: Colour = (118, 119, 93)
    contrast: float = Field(1.0, ge=0, le=3)
    temperature_c: Celsius = 15.0
    photo: SettingsPath | None = None
    photo_m_per_px: Length | None = None  # needed unless the photo is georeferenced
    photo_centre_ne_m: tuple[Place, Place] = (0.0, 0.0)
    grass_sway_m: float = Field(0.0, ge=0, le=0.2)  # the most that the rotor wash moves its texture


class Sun(Section):
    azimuth_deg: float = 135.0
    elevation_deg: float = Field(55.0, gt=0, le=90)
    light: float = Field(1.0, ge=0, le=100)  # 1 is a clear day
    sky_share: float = Field(0.3, ge=0, le=1)  # of the light on level ground: what is left in a shadow
    shadows: bool = True
    colour_temperature_k: float = Field(5800.0, ge=1500, le=20_000)

    @property
    def towards_ned(self) -> Array:
        azimuth, elevation = math.radians(self.azimuth_deg), math.radians(self.elevation_deg)
        level = math.cos(elevation)
        return np.array([level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(elevation)])


class SceneSettings(Section):
    seed: int = Field(0, ge=0)  # of the ground's texture
    ground: GroundSettings = GroundSettings()
    sun: Sun = Sun()
    boxes: list[Box] = Field([], max_length=MAX_ITEMS)
    meshes: list[MeshSettings] = Field([], max_length=MAX_ITEMS)
    markers: list[Marker] = Field([], max_length=MAX_ITEMS)
    patches: list[Patch] = Field([], max_length=MAX_ITEMS)
    surfaces: list[MovingSurface] = Field([], max_length=MAX_ITEMS)
    people: list[Person] = Field([], max_length=MAX_ITEMS)
