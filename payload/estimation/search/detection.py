"""The chance that a target in view is detected in one frame (Kim's equation 13)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array
from payload.settings import Settings
from payload.settings.search import SearchSettings

MIN_FIT_LOOKS = 30
HALF_DETECTED_SIGMAS = 2.4  # a marker this many deviations of the blur wide barely keeps its colour


@dataclass(frozen=True, slots=True)
class DetectionModel:
    """p = best / (1 + (half_px / px) ^ steepness), where the target spans px pixels.

    Bayes' rule gives this curve when the resolutions of hits and of misses are log-normal.
    """

    target_size_m: float
    best: float
    half_px: float
    steepness: float

    @classmethod
    def from_settings(cls, search: SearchSettings) -> "DetectionModel":
        return cls(
            search.target_size_m, search.best_detection, search.half_detection_px, search.detection_steepness
        )

    @classmethod
    def fit(cls, target_size_m: float, metres_per_px: Array, detected: Array) -> "DetectionModel":
        """The likeliest curve for looks at targets known to be in view, at a range of resolutions."""
        from scipy.optimize import minimize

        hits = np.asarray(detected, bool)
        if len(hits) < MIN_FIT_LOOKS or hits.all() or not hits.any():
            raise InputError(f"a detection curve needs {MIN_FIT_LOOKS} looks, with both hits and misses")

        def cost(parameters: Array) -> float:
            chances = cls(target_size_m, *parameters).chance(metres_per_px).clip(1e-9, 1 - 1e-9)
            return float(-np.log(np.where(hits, chances, 1 - chances)).sum())

        start = (0.9, float(np.clip(target_size_m / np.median(metres_per_px), 0.1, 1000)), 4.0)
        found = minimize(cost, start, method="Nelder-Mead", bounds=((0.01, 1), (0.1, 1000), (0.5, 50)))
        return cls(target_size_m, *found.x.tolist())

    def as_settings(self) -> dict[str, float]:
        """The keys of the [search] table."""
        return {
            "target_size_m": self.target_size_m,
            "best_detection": self.best,
            "half_detection_px": self.half_px,
            "detection_steepness": self.steepness,
        }

    def chance(self, metres_per_px: Any) -> Any:
        """Floats or arrays. The resolution is the root of the ground area that one pixel covers."""
        coarseness = np.minimum(self.half_px * np.asarray(metres_per_px) / self.target_size_m, 1e4)
        return self.best / (1 + coarseness**self.steepness)

    def coarsening(self, blur_px: float) -> float:
        """The factor on metres a pixel that costs as much detection as this blur does."""
        return max(HALF_DETECTED_SIGMAS * blur_px / self.half_px, 1.0)

    def coarsest_m_per_px(self, share_of_best: float) -> float:
        """The resolution at which the chance has fallen to this share of the best."""
        return float(self.target_size_m / self.half_px * (1 / share_of_best - 1) ** (1 / self.steepness))


def passes_size_filter(settings: Settings) -> bool:
    """Whether a marker of the size that is searched for would be accepted once it is detected."""
    return settings.detect.min_size_m <= settings.search.target_size_m <= settings.detect.max_size_m
