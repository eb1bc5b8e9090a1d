"""What became of the ground features that were tracked between two frames."""

from dataclasses import dataclass
from enum import Enum


class FeatureOutcome(Enum):
    """The value is in words for the operator."""

    USED = "in use"
    UNTRACKED = "blank, blurred or glittering"
    MOVING = "moving surface, or vibration"
    DISAGREES = "water, wrong heading or lens"


@dataclass(frozen=True, slots=True)
class FeatureFit:
    frame_sequence: int  # of the later frame
    outcome: FeatureOutcome
    features: int = 0
    scatter_px: float | None = None  # about the best fit of still ground
    chi2: float | None = None  # of that fit's motion against the filter's prediction
