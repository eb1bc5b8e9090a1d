"""Where and how to search."""

from typing import Literal

from pydantic import Field, model_validator

from payload.settings.section import Position, Section, SettingsPath, ShapeNames


class SearchSettings(Section):
    area: SettingsPath | None = Field(
        None, description="The area to search: GeoJSON, KML, KMZ, GPX, .plan, .poly, .fen or a WPL fence."
    )
    cell_m: float = Field(
        5.0,
        ge=0.5,
        le=100,
        description="The search map's cell size. Keep it under a tenth of the footprint's width.",
    )
    last_known_deg: Position | None = Field(
        None,
        description="The target's last known position, as [latitude, longitude] or as text in any notation. "
        "Default: anywhere in the area.",
    )
    last_known_sigma_m: float = Field(
        200.0, ge=1, le=50_000, description="The standard deviation of that position, per axis."
    )
    share: bool = Field(False, description="Share the search with the payloads of other aircraft.")

    target_size_m: float = Field(1.0, ge=0.01, le=100, description="The size of what is sought.")
    best_detection: float = Field(
        0.9,
        gt=0,
        le=1,
        description="The chance of detecting a large, clear target in one frame. Lower it where trees hide "
        "the ground.",
    )
    half_detection_px: float = Field(
        3.0, ge=0.1, le=1000, description="The target's span at which that chance has halved."
    )
    detection_steepness: float = Field(
        6.0, ge=0.5, le=50, description="How sharply the chance falls as the span shrinks."
    )
    new_angle_worth: float = Field(
        0.1,
        ge=0,
        le=1,
        description="How much a second look from another side counts, where 1 is an independent look.",
    )

    path: Literal["probable", "lawnmower"] = Field(
        "probable",
        description="`probable` searches the likeliest ground first. `lawnmower` flies the lanes in order.",
    )
    fly_as: Literal["guided", "mission"] = Field(
        "guided",
        description="`guided` steers the aircraft. `mission` uploads the lawnmower for the autopilot to fly.",
    )
    needed_px: float = Field(
        5.0, ge=0.5, le=1000, description="The least span of the target, anywhere in a lane."
    )
    height_m: float | None = Field(
        None,
        ge=2,
        le=5000,
        description="The height above the ground, kept within the limits of [guidance]. Default: the one "
        "that gives the widest lane.",
    )
    speed_m_s: float | None = Field(
        None, gt=0, le=100, description="Default: a plane's middle airspeed, or a copter's greatest speed."
    )
    overlap: float = Field(0.2, ge=0, le=0.9, description="The share by which neighbouring lanes overlap.")
    lane_heading_deg: float | None = Field(
        None, ge=-360, le=360, description="The direction of the lanes. Default: along the area's length."
    )
    on_find: Literal["report", "revisit", "watch"] = Field(
        "report",
        description="After reporting a new target: go on, pass over it again to refine its position, or "
        "stay and watch it.",
    )
    revisit_passes: int = Field(2, ge=1, le=8, description="How many passes `revisit` makes.")
    area_shapes: ShapeNames = Field(
        (), description='The names of the shapes to search, if `area` holds several. "*" takes them all.'
    )

    @model_validator(mode="after")
    def _has_area(self) -> "SearchSettings":
        if self.area is None and (self.share or self.last_known_deg):
            raise ValueError("share and last_known_deg need an area")
        return self
