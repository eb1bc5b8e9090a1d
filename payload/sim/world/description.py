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
Coordinate = Annotated[float, Field(ge=-MAX_EXTENT_M, le=MAX_EXTENT_M)]
Speed = Annotated[float, Field(ge=-1000, le=1000)]
Length = Annotated[float, Field(ge=1e-6, le=MAX_EXTENT_M)]
Celsius = Annotated[float, Field(ge=-100, le=1000)]


class Placed(Section):
    north_m: Coordinate = Field(0.0, description="The centre's distance north of home.")
    east_m: Coordinate = Field(0.0, description="The centre's distance east of home.")
    yaw_deg: float = Field(0.0, description="The turn clockwise from north.")


class Patch(Placed):
    """Ground with no texture."""

    size_m: tuple[Length, Length] = Field((2.0, 2.0), description="[length, width].")
    shape: Annotated[Literal["rectangle", "disc"], AnyCase] = Field(
        "rectangle", description="A disc fills `size_m`."
    )


class Marker(Patch):
    """A sheet of one colour lying on the ground. North and east are its position at time zero."""

    colour: Colour = Field(
        "red",
        description="[red, green, blue] from 0 to 255, or red, orange, yellow, green, cyan, blue, purple, "
        "magenta, pink, white, grey, black or brown.",
    )
    velocity_ne_m_s: tuple[Speed, Speed] = Field(
        (0.0, 0.0), description="It moves from its position at time zero."
    )
    temperature_c: Celsius | None = Field(None, description="For a thermal camera. Default: the ground's.")

    def position_ne_m(self, t_s: float) -> Array:
        return np.array([self.north_m, self.east_m]) + t_s * np.array(self.velocity_ne_m_s)


class MovingSurface(Placed):
    """A rectangle of flat ground whose texture drifts or glitters, as a river's or a blown crop's does."""

    size_m: tuple[Length, Length] = Field((100.0, 10.0), description="[along its yaw, across].")
    velocity_ne_m_s: tuple[Speed, Speed] = Field(
        (0.0, 0.0), description="The texture's velocity. The outline stays still."
    )
    glitter: float = Field(0.0, ge=0, le=1, description="The share of it that glints at any moment.")

    def distance_m(self, north_m: float, east_m: float) -> float:
        """From a point to the rectangle; zero inside it."""
        cos, sin = math.cos(math.radians(self.yaw_deg)), math.sin(math.radians(self.yaw_deg))
        north_m, east_m = north_m - self.north_m, east_m - self.east_m
        along_m, across_m = abs(cos * north_m + sin * east_m), abs(cos * east_m - sin * north_m)
        return math.hypot(max(along_m - self.size_m[0] / 2, 0), max(across_m - self.size_m[1] / 2, 0))


class Person(Section):
    """Stands until `start_s`, walks in a straight line, and stands again at its end."""

    from_ne_m: tuple[Coordinate, Coordinate] = Field(description="Where they stand at first.")
    to_ne_m: tuple[Coordinate, Coordinate] = Field(description="Where they walk to, in a straight line.")
    start_s: float = Field(0.0, description="When they set off.")
    speed_m_s: float = Field(1.2, gt=0, le=10, description="Their walking speed.")
    height_m: float = Field(1.7, ge=0.3, le=2.5, description="Their height.")
    colour: Colour | None = Field(None, description="Default: textured like the ground.")
    temperature_c: Celsius | None = Field(30.0, description="For a thermal camera.")

    def position_ne_m(self, t_s: float) -> Array:
        length_m = math.dist(self.from_ne_m, self.to_ne_m)
        share = min(self.speed_m_s * max(t_s - self.start_s, 0.0) / length_m, 1.0) if length_m else 0.0
        return self.from_ne_m + share * np.subtract(self.to_ne_m, self.from_ne_m)


class Solid(Placed):
    base_m: Coordinate = Field(0.0, description="The height of its base above the ground.")
    colour: Colour | None = Field(None, description="Default: textured like the ground.")
    contrast: float = Field(0.4, ge=0, le=3, description="The strength of the texture on a coloured one.")
    temperature_c: Celsius | None = Field(None, description="For a thermal camera. Default: the ground's.")


class Box(Solid):
    size_m: tuple[Length, Length, Length] = Field((1.0, 1.0, 1.0), description="[length, width, height].")


class MeshSettings(Solid):
    file: SettingsPath = Field(description="A Wavefront OBJ file, with x to the east.")
    scale: Length = Field(1.0, description="Metres for each unit of the file.")
    up: Annotated[Literal["y", "z"], AnyCase] = Field("y", description="The file's upward axis.")


class GroundSettings(Section):
    alt_amsl_m: float = Field(
        0.0,
        ge=-1000,
        le=10_000,
        description="The height at north 0, east 0. In a scenario, the default is home's.",
    )
    slope_deg: float = Field(0.0, ge=0, le=80, description="The slope of the plane.")
    uphill_deg: float = Field(0.0, description="The direction in which it rises.")
    colour: Colour = Field((118, 119, 93), description="The texture's mean colour.")
    contrast: float = Field(1.0, ge=0, le=3, description="The texture's strength.")
    temperature_c: Celsius = Field(15.0, description="For a thermal camera.")
    photo: SettingsPath | None = Field(
        None,
        description="A GeoTIFF, PNG, JPEG, WebP or BMP instead of the texture, with north at the top and "
        "mirrored beyond its edges.",
    )
    photo_m_per_px: Length | None = Field(
        None, description="The photo's scale. Needed unless it is georeferenced."
    )
    photo_centre_ne_m: tuple[Coordinate, Coordinate] = Field(
        (0.0, 0.0), description="Where the photo's centre lies. A georeferenced photo gives only its scale."
    )
    grass_sway_m: float = Field(
        0.0, ge=0, le=0.2, description="The most that the rotor wash moves the texture."
    )


class Sun(Section):
    azimuth_deg: float = Field(
        135.0,
        description="The sun's direction. Unless set, it follows `utc_s` and `home`, from which a landing "
        "predicts its own shadow. The default is used only at night, and then no shadows are drawn.",
    )
    elevation_deg: float = Field(55.0, gt=0, le=90, description="Its height above the horizon, likewise.")
    light: float = Field(
        1.0, ge=0, le=100, description="1 is a clear day. Overcast is about 0.1, and sunset 0.005."
    )
    sky_share: float = Field(0.3, ge=0, le=1, description="The share of the light that is left in a shadow.")
    shadows: bool = Field(True, description="Draw the shadows of boxes, meshes, hills and the aircraft.")
    colour_temperature_k: float = Field(
        5800.0, ge=1500, le=20_000, description="The light's colour. The cameras stay balanced for 5800."
    )

    def following(self, towards_ned: Array) -> "Sun":
        """With the true sun's direction, and no shadows once it has set. Keys that were given are kept."""
        north, east, down = towards_ned.tolist()
        true: dict[str, float] = {
            "azimuth_deg": math.degrees(math.atan2(east, north)),
            "elevation_deg": math.degrees(math.asin(-down)),
        }
        if down >= 0:
            true = {} if self.model_fields_set & true.keys() else {"shadows": False}
        return self.model_copy(update={key: true[key] for key in true.keys() - self.model_fields_set})

    @property
    def towards_ned(self) -> Array:
        azimuth, elevation = math.radians(self.azimuth_deg), math.radians(self.elevation_deg)
        level = math.cos(elevation)
        return np.array([level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(elevation)])


class SceneSettings(Section):
    seed: int = Field(
        0,
        ge=0,
        description="Chooses the ground's texture, which has detail from 3 mm to 60 m and does not repeat.",
    )
    ground: GroundSettings = Field(GroundSettings(), description="A tilted plane, unless there is terrain.")
    sun: Sun = Field(Sun(), description="The light.")
    boxes: list[Box] = Field([], max_length=MAX_ITEMS, description="Upright boxes.")
    meshes: list[MeshSettings] = Field([], max_length=MAX_ITEMS, description="Triangle meshes.")
    markers: list[Marker] = Field([], max_length=MAX_ITEMS, description="Coloured sheets on the ground.")
    patches: list[Patch] = Field(
        [], max_length=MAX_ITEMS, description="Blank ground, on which stereo and tracking fail."
    )
    surfaces: list[MovingSurface] = Field(
        [],
        max_length=MAX_ITEMS,
        description="Flat ground whose texture drifts or glitters, like a river or a blown crop.",
    )
    people: list[Person] = Field(
        [], max_length=MAX_ITEMS, description="People who stand, walk and stand again."
    )
