"""How to keep a target in view."""

from pydantic import Field

from payload.settings.section import Section


class WatchSettings(Section):
    height_m: float | None = Field(
        None,
        gt=0,
        le=5000,
        description="The height above the target, kept within the limits of [guidance]. Default: the height "
        "at the order.",
    )
    edge_margin_deg: float = Field(
        1.0, ge=0, le=30, description="How far inside the picture the target should stay. Raise it in gusts."
    )
    horizon_s: float | None = Field(
        None,
        ge=8,
        le=300,
        description="How far ahead a path is planned. Default: two tightest turns and one reversal of bank.",
    )
    segments: int = Field(
        22, ge=8, le=60, description="Segments in a path. It is planned again after two are flown."
    )
    search_width: int = Field(
        160,
        ge=20,
        le=2000,
        description="Paths that the first guess keeps at each node. Lower it on a slow computer.",
    )
    iterations: int = Field(
        20, ge=1, le=200, description="The most iterations that the optimiser, IPOPT, may take."
    )
    acceleration_weight: float = Field(
        0.01, ge=0, le=10, description="The cost of full acceleration, where being out of view costs 1."
    )
    bank_weight: float = Field(0.01, ge=0, le=10, description="The cost of full bank, on the same scale.")
    roll_rate_weight: float = Field(
        0.05, ge=0, le=10, description="The cost of full roll rate, on the same scale."
    )
    distance_weight: float = Field(
        0.1,
        gt=0,
        le=10,
        description="The cost of each extra height's worth of distance. Raise it to watch from nearer with "
        "an oblique camera.",
    )
