"""How a landing is flown. Heights are above the ground unless they are said to be above home."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from payload.settings.section import Latitude, Longitude, Section

MAX_WAYPOINTS = 200
OWN_MISS_M, AUTOPILOT_MISS_M = 0.2, 0.6  # in gusts; the autopilot's landing waits for no lull

AboveHome = Annotated[float, Field(ge=-1000, le=5000)]


class ApproachSettings(Section):
    navigation: Literal["vision", "landing_target", "both"] = "vision"  # landing_target stays on GPS
    waypoints: tuple[tuple[Latitude, Longitude, AboveHome], ...] = Field((), max_length=MAX_WAYPOINTS)
    site: tuple[Latitude, Longitude] | None = None  # else the last waypoint, else where the order finds it
    rally: tuple[Latitude, Longitude] | None = None  # else home
    approval: Literal["none", "veto", "required"] = "none"
    approval_s: float = Field(30.0, ge=1, le=3600)

    spiral_above_m: float = Field(61.0, ge=5, le=5000)
    spiral_radius_m: float = Field(15.0, ge=5, le=200)
    heading_deg: float | None = Field(None, ge=-360, le=360)  # else chosen from the wind and the sun
    survey_height_m: float = Field(30.0, ge=5, le=100)
    survey_radius_m: float = Field(100.0, ge=0, le=500)
    survey_overlap: float = Field(0.1, ge=0, le=0.8)
    max_sites: int = Field(5, ge=1, le=50)  # this many may turn out bad before the landing is given up

    margin_m: float | None = Field(None, ge=0, le=5)  # kept clear round the clear circle, for the miss
    check_every_m: float = Field(6.0, ge=2, le=50)
    commit_height_m: float = Field(12.0, ge=2, le=100)
    lowest_check_m: float = Field(6.0, ge=2, le=100)
    dead_reckoning_height_m: float = Field(3.0, ge=0.3, le=10)
    touchdown_height_m: float = Field(0.4, ge=0.3, le=10)

    max_frame_age_s: float = Field(0.4, ge=0.05, le=0.6)
    template_px: int = Field(21, ge=9, le=81)
    search_px: int = Field(101, ge=11, le=641)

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
