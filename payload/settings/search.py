"""Where and how to search."""

from typing import Literal

from pydantic import Field, model_validator

from payload.settings.section import Latitude, Longitude, Section, SettingsPath


class SearchSettings(Section):
    area: SettingsPath | None = None
    cell_m: float = Field(5.0, ge=0.5, le=100)
    last_known_deg: tuple[Latitude, Longitude] | None = None
    last_known_sigma_m: float = Field(200.0, ge=1, le=50_000)
    share: bool = False  # with the payloads of other aircraft

    # The chance of seeing a target in one frame, by how many pixels it spans.
    target_size_m: float = Field(1.0, ge=0.01, le=100)
    best_detection: float = Field(0.9, gt=0, le=1)
    half_detection_px: float = Field(3.0, ge=0.1, le=1000)
    detection_steepness: float = Field(6.0, ge=0.5, le=50)
    new_angle_worth: float = Field(0.1, ge=0, le=1)  # of an independent look

    path: Literal["probable", "lawnmower"] = "probable"
    fly_as: Literal["guided", "mission"] = "guided"
    needed_px: float = Field(5.0, ge=0.5, le=1000)  # across the target, all over a lane
    height_m: float | None = Field(None, ge=2, le=5000)  # by default the highest that gives needed_px
    speed_m_s: float | None = Field(None, gt=0, le=100)
    overlap: float = Field(0.2, ge=0, le=0.9)
    lane_heading_deg: float | None = Field(None, ge=-360, le=360)  # by default along the area's length
    on_find: Literal["report", "revisit", "watch"] = "report"
    revisit_passes: int = Field(2, ge=1, le=8)

    @model_validator(mode="after")
    def _has_area(self) -> "SearchSettings":
        if self.area is None and (self.share or self.last_known_deg):
            raise ValueError("share and last_known_deg need an area")
        return self
