"""What goes to `payload monitor`."""

from pydantic import Field

from payload.settings.section import Section

DEFAULT_SYSTEM_ID = 252  # the monitor's; ground stations take 255


class DownlinkSettings(Section):
    enabled: bool = Field(True, description="Send finds, health and task state to the monitor.")
    bytes_per_s: int = Field(
        1000,
        ge=400,
        le=20_000,
        description="The radio budget, over any 10 s. It includes framing, signatures and target reports, "
        "but not other status texts or health values.",
    )
    pictures: bool = Field(True, description="Send thumbnails and the landing site's picture.")
    name: str = Field("", max_length=24, description="The aircraft's name in the monitor.")
