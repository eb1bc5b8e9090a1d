"""How a landing is flown. Heights are above the ground unless they are said to be above home."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from payload.coordinates import read_position
from payload.settings.section import Latitude, Longitude, Position, Section

MAX_WAYPOINTS = 200
OWN_MISS_M, AUTOPILOT_MISS_M = 0.2, 0.6  # in gusts; the autopilot lands without waiting for a lull

AboveHome = Annotated[float, Field(ge=-1000, le=5000)]


def _with_position_read(point: object) -> object:
    if isinstance(point, list | tuple) and len(point) == 2 and isinstance(point[0], str):
        return *read_position(point[0]), point[1]
    return point


RoutePoint = Annotated[tuple[Latitude, Longitude, AboveHome], BeforeValidator(_with_position_read)]


class ApproachSettings(Section):
    navigation: Literal["vision", "landing_target", "both"] = Field(
        "vision",
        description="`vision` sends a vision position. `landing_target` (ArduPilot only) stays on GPS, "
        "sends LANDING_TARGET for a safe site and hands over at `dead_reckoning_height_m`. "
        "`both` sends both.",
    )
    waypoints: tuple[RoutePoint, ...] = Field(
        (),
        max_length=MAX_WAYPOINTS,
        description="The route to the site, each point as [latitude, longitude, metres above home] or "
        '["position", metres above home].',
    )
    site: Position | None = Field(
        None,
        description="The position to land on, or near if it is not clear. Default: the last "
        "waypoint, or else the aircraft's position at the order.",
    )
    rally: Position | None = Field(None, description="The position to fly to after an abort. Default: home.")
    approval: Literal["none", "veto", "required"] = Field(
        "none",
        description="Whether to wait for the operator to approve the approach and each site. When a wait "
        "ends, `veto` goes on and `required` aborts.",
    )
    approval_s: float = Field(30.0, ge=1, le=3600, description="How long to wait for approval.")

    spiral_above_m: float = Field(
        61.0, ge=5, le=5000, description="From above this height, the copter descends in a spiral."
    )
    spiral_radius_m: float = Field(15.0, ge=5, le=200, description="The radius of that spiral.")
    heading_deg: float | None = Field(
        None,
        ge=-360,
        le=360,
        description="A fixed heading for the descent. Default: chosen from the wind and the sun.",
    )
    survey_height_m: float = Field(
        30.0,
        ge=5,
        le=100,
        description="The height from which it looks for a site. It must clear every obstacle.",
    )
    survey_radius_m: float = Field(
        100.0, ge=0, le=500, description="How far from the goal it looks for a site."
    )
    survey_overlap: float = Field(
        0.1, ge=0, le=0.8, description="The share by which neighbouring views of the survey overlap."
    )
    max_sites: int = Field(
        5,
        ge=1,
        le=50,
        description="The landing aborts once this many sites are rejected. Three moves within one view "
        "count as one.",
    )

    margin_m: float | None = Field(
        None,
        ge=0,
        le=5,
        description="Extra clear ground around `landing.clear_diameter_m`, for the touchdown error. "
        "Default: 0.2, or 0.6 with `landing_target`.",
    )
    check_every_m: float = Field(
        6.0, ge=2, le=50, description="The site is checked again after each descent of this much."
    )
    commit_height_m: float = Field(
        12.0, ge=2, le=100, description="A `safe` verdict at or below this height starts the final descent."
    )
    lowest_check_m: float = Field(
        6.0, ge=2, le=100, description="A site that is not `safe` by this height is rejected."
    )
    dead_reckoning_height_m: float = Field(
        3.0,
        ge=0.3,
        le=10,
        description="Below this height, losing the tracked point does not stop the landing, as long as the "
        "predicted drift stays inside the checked circle.",
    )
    aircraft_span_m: float = Field(
        1.0,
        gt=0,
        le=10,
        description="The aircraft's width across its rotors, so that its shadow is not taken for a person.",
    )
    touchdown_height_m: float = Field(
        0.4,
        ge=0.3,
        le=10,
        description="The body's height when the autopilot's landing mode takes over. Raise it for tall legs.",
    )

    max_frame_age_s: float = Field(
        0.4, ge=0.05, le=0.6, description="Older frames are not used for navigation."
    )
    template_px: int = Field(
        21, ge=9, le=81, description="The side of the tracker's template. It must be odd."
    )
    search_px: int = Field(101, ge=11, le=641, description="The side of the tracker's search window.")

    @property
    def feeds_vision(self) -> bool:
        return self.navigation != "landing_target"

    @property
    def sends_landing_target(self) -> bool:
        return self.navigation != "vision"

    @property
    def allowed_miss_m(self) -> float:
        usual_m = OWN_MISS_M if self.feeds_vision else AUTOPILOT_MISS_M
        return usual_m if self.margin_m is None else self.margin_m

    @model_validator(mode="after")
    def _consistent(self) -> "ApproachSettings":
        heights = ("touchdown_height_m", "dead_reckoning_height_m", "lowest_check_m", "commit_height_m")
        for lower, upper in pairwise(heights):
            if getattr(self, lower) > getattr(self, upper):
                raise ValueError(f"{lower} is above {upper}; lower it or raise the other")
        if self.survey_height_m < self.lowest_check_m:
            raise ValueError("lowest_check_m is above survey_height_m; lower it or raise the other")
        if self.template_px % 2 == 0 or self.search_px <= self.template_px:
            raise ValueError("template_px must be odd, and less than search_px")
        return self
