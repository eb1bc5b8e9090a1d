"""The aircraft's limits, and what guidance may do with it."""

from typing import Literal

from pydantic import Field, model_validator

from payload.settings.section import Section, SettingsPath, ShapeNames


class VehicleSettings(Section):
    kind: Literal["plane", "copter"] = Field("plane", description="The kind of aircraft.")
    min_airspeed_m_s: float = Field(
        12.0,
        gt=0,
        le=100,
        description="A plane's least airspeed. Set it well above the stall at `max_bank_deg`.",
    )
    max_airspeed_m_s: float = Field(20.0, gt=0, le=100, description="A plane's greatest airspeed.")
    max_bank_deg: float = Field(35.0, ge=5, le=70, description="A plane's greatest bank.")
    max_roll_rate_deg_s: float = Field(45.0, ge=5, le=360, description="A plane's greatest roll rate.")
    max_acceleration_m_s2: float = Field(
        1.5, gt=0, le=20, description="The greatest acceleration that a path may ask for."
    )
    max_speed_m_s: float = Field(8.0, gt=0, le=40, description="A copter's greatest speed over the ground.")
    max_climb_m_s: float = Field(2.5, gt=0, le=15, description="The greatest rate of climb.")
    max_descent_m_s: float = Field(1.5, gt=0, le=15, description="The greatest rate of descent.")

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
    enabled: bool = Field(
        False,
        description="Allow the payload to steer, once the pilot selects GUIDED or OFFBOARD and the operator "
        "gives an order.",
    )
    fence: SettingsPath | None = Field(
        None,
        description="The polygon to stay inside, in any format of `search.area`. Its holes and the file's "
        "keep-out zones are kept out of.",
    )
    fence_radius_m: float = Field(
        1000.0, gt=0, le=100_000, description="Without `fence`, the radius of a circular fence about home."
    )
    min_clearance_m: float = Field(
        20.0,
        ge=0,
        le=1000,
        description="The least height above the ground, except to take off and land. Set it above every "
        "tree and mast.",
    )
    max_height_m: float = Field(120.0, gt=0, le=5000, description="The greatest height above the ground.")
    battery_reserve_percent: float = Field(
        20.0,
        ge=0,
        le=90,
        description="A search or a watch ends while the battery covers the way home and this much more.",
    )
    rc_channel: int | None = Field(
        None,
        ge=5,
        le=18,
        description="The channel of a three-position switch that gives orders. Default: none.",
    )
    rc_order: Literal["search", "land", "watch"] = Field(
        "search", description="The order that the switch's high position gives."
    )
    fence_shapes: ShapeNames = Field(
        (), description="The name of the fence's shape, if `fence` holds several."
    )
