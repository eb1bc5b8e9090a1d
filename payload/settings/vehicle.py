"""The aircraft's limits, and what guidance may do with it."""

from typing import Literal

from pydantic import Field, model_validator

from payload.settings.section import Section, SettingsPath


class VehicleSettings(Section):
    kind: Literal["plane", "copter"] = "plane"
    min_airspeed_m_s: float = Field(12.0, gt=0, le=100)
    max_airspeed_m_s: float = Field(20.0, gt=0, le=100)
    max_bank_deg: float = Field(35.0, ge=5, le=70)
    max_roll_rate_deg_s: float = Field(45.0, ge=5, le=360)
    max_acceleration_m_s2: float = Field(1.5, gt=0, le=20)
    max_speed_m_s: float = Field(8.0, gt=0, le=40)  # a copter's, over the ground
    max_climb_m_s: float = Field(2.5, gt=0, le=15)
    max_descent_m_s: float = Field(1.5, gt=0, le=15)

    @property
    def cruise_m_s(self) -> float:
        """The speed when nothing names one."""
        middle_m_s = (self.min_airspeed_m_s + self.max_airspeed_m_s) / 2
        return middle_m_s if self.kind == "plane" else self.max_speed_m_s

    @model_validator(mode="after")
    def _airspeeds_in_order(self) -> "VehicleSettings":
        if self.min_airspeed_m_s > self.max_airspeed_m_s:
            raise ValueError("min_airspeed_m_s is above max_airspeed_m_s; lower it or raise the other")
        return self


class GuidanceSettings(Section):
    enabled: bool = False
    fence: SettingsPath | None = None  # a polygon; fence_radius_m about home applies without one
    fence_radius_m: float = Field(1000.0, gt=0, le=100_000)
    min_clearance_m: float = Field(20.0, ge=0, le=1000)
    max_height_m: float = Field(120.0, gt=0, le=5000)  # above the ground
    rc_channel: int | None = Field(None, ge=5, le=18)
    rc_order: Literal["search", "land", "watch"] = "search"
