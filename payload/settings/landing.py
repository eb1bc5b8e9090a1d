"""What ground is fit to land on."""

from pydantic import Field

from payload.settings.section import Section


class LandingSettings(Section):
    max_slope_deg: float = Field(15.0, gt=0, le=45, description="The steepest ground to land on.")
    max_roughness_m: float = Field(
        0.15, gt=0, le=2, description="The tallest obstacle, step or hollow that the aircraft can land on."
    )
    clear_diameter_m: float = Field(3.0, gt=0, le=50, description="The circle that must be clear.")
    min_hazard_width_m: float = Field(
        0.3,
        ge=0.02,
        le=5,
        description="A `safe` verdict rules out hazards at least this wide. A smaller value needs a lower "
        "look.",
    )
