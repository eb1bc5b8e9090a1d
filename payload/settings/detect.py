"""What counts as a marker."""

from typing import Annotated

from pydantic import Field, field_validator, model_validator

from payload.errors import suggestion
from payload.settings.section import Section, SettingsPath

RARE = "rare"
COLOUR_NAMES = ("red", "orange", "yellow", "green", "cyan", "blue", "purple", "pink", "white", "black", RARE)
SYNONYMS = {"magenta": "pink", "violet": "purple", "turquoise": "cyan"}
MAX_COLOURS = 16

Hue = Annotated[float, Field(ge=0, le=360)]
Share = Annotated[float, Field(ge=0, le=1)]


class HsvRange(Section):
    """A colour of the user's own. Hue runs upward from its first value, through 360 if need be."""

    hue_deg: tuple[Hue, Hue] = Field(
        description="From the first hue upward to the second, through 360 if need be. OpenCV's hue is half "
        "of this."
    )
    saturation: tuple[Share, Share] = Field((0.4, 1.0), description="[least, greatest].")
    value: tuple[Share, Share] = Field((0.15, 1.0), description="[least, greatest] brightness.")

    @model_validator(mode="after")
    def _not_empty(self) -> "HsvRange":
        if self.hue_deg[0] == self.hue_deg[1]:
            raise ValueError("hue_deg must be two different hues; [0, 360] takes every hue")
        for name, (low, high) in (("saturation", self.saturation), ("value", self.value)):
            if low >= high:
                raise ValueError(f"{name} must be [low, high], not [{low:g}, {high:g}]")
        return self


class DetectSettings(Section):
    colours: tuple[str, ...] = Field(
        ("red",),
        max_length=MAX_COLOURS,
        description="Any of red, orange, yellow, green, cyan, blue, purple, pink, white, black and rare. "
        "With `hsv` or `classifier`, the default is none.",
    )
    hsv: dict[str, HsvRange] = Field(
        {},
        max_length=MAX_COLOURS,
        description="A colour of your own, as ranges of hue, saturation and value.",
    )
    classifier: SettingsPath | None = Field(
        None, description="A file from `payload calibrate colour`, with up to 16 colours."
    )
    min_probability: float = Field(
        0.5, gt=0, lt=1, description="The posterior probability at which the classifier accepts a colour."
    )
    join_px: int = Field(
        4, ge=0, le=16, description="Fragments up to this far apart are joined into one blob."
    )
    min_pixels: int = Field(
        4, ge=1, le=1_000_000, description="The smallest blob. Below 4, every pixel is read, which is slower."
    )
    min_score: float = Field(
        0.04, ge=0, description="Blobs with a lower score are dropped, such as the colour fringe of a glint."
    )
    max_blobs: int = Field(
        64,
        ge=1,
        le=1024,
        description="The most blobs kept from one frame. Left at 64, it is 1024 in a photo survey.",
    )
    min_size_m: float = Field(
        0.2,
        ge=0,
        description="The least length of a marker's longer side. One pixel of error is allowed for.",
    )
    max_size_m: float = Field(3.5, gt=0, description="The greatest length of a marker's longer side.")
    max_aspect: float = Field(3.0, ge=1, description="The greatest ratio of length to width.")
    min_solidity: Share = Field(
        0.5, description="The least ratio of area to convex hull, for blobs of 25 pixels or more."
    )
    pair_spacing_m: float | None = Field(
        None,
        gt=0,
        description="If set, a blob counts only when another, within twice its size, lies this far away. "
        "Both become targets.",
    )
    pair_tolerance: float = Field(0.25, gt=0, lt=1, description="The share by which that spacing may differ.")

    @field_validator("colours", mode="before")
    @classmethod
    def _one_or_many(cls, colours: object) -> object:
        return (colours,) if isinstance(colours, str) else colours

    @field_validator("colours")
    @classmethod
    def _plain_names(cls, colours: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip().lower() for name in colours))

    @field_validator("hsv")
    @classmethod
    def _plain_keys(cls, ranges: dict[str, HsvRange]) -> dict[str, HsvRange]:
        plain = {name.strip().lower(): hsv for name, hsv in ranges.items()}
        if len(plain) < len(ranges) or RARE in plain or "" in plain:
            raise ValueError(f"each range needs a name of its own, other than {RARE}")
        return plain

    @model_validator(mode="before")
    @classmethod
    def _own_colours_replace_the_default(cls, table: object) -> object:
        """Someone who defines a colour and lists none does not want red as well."""
        if (
            isinstance(table, dict)
            and "colours" not in table
            and (table.get("hsv") or table.get("classifier"))
        ):
            return {**table, "colours": ()}
        return table

    @model_validator(mode="after")
    def _consistent(self) -> "DetectSettings":
        if self.min_size_m >= self.max_size_m:
            raise ValueError("min_size_m must be less than max_size_m")
        if not (self.colours or self.hsv or self.classifier):
            raise ValueError("colours is empty, so there is nothing to look for")
        if self.classifier is None:  # else the file brings names of its own, which the detector checks
            check_colour_names(self.colours, tuple(self.hsv))
        return self


def check_colour_names(names: tuple[str, ...], own: tuple[str, ...]) -> None:
    """Raise ValueError for a name that is neither built in nor one of the user's `own`."""
    known = tuple(dict.fromkeys(COLOUR_NAMES + own))
    for name in names:
        if name not in known and name not in SYNONYMS:
            raise ValueError(f"colours has the unknown colour {name!r}; {suggestion(name, known)}")
