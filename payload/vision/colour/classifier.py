"""Kim's Bayesian pixel classifier: histograms of hue, lightness and saturation for marker and ground."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array
from payload.settings.detect import MAX_COLOURS, RARE
from payload.vision.colour.cells import CELLS, cell_colours

HLS_BINS = (60, 24, 16)
EXPOSURES = (0.5, 0.7, 1.0, 1.4, 2.0)  # each example also counts at one stop darker and brighter
UNSEEN_GROUND_SHARE = 0.05  # ground may have colours that no example showed
MIN_EXAMPLES = 10
MAX_EXAMPLES = 500_000  # more are thinned evenly
MARKER_PRIOR = 0.02  # shared by the markers


@dataclass(frozen=True, eq=False)
class ColourClassifier:
    """For each table cell, the likeliest marker colour and its posterior probability."""

    colours: tuple[str, ...]
    likeliest: Array  # uint8 index into `colours`
    probability: Array  # uint8, where 255 is certain

    def __post_init__(self) -> None:
        names = self.colours
        if not 1 <= len(set(names)) == len(names) <= MAX_COLOURS or RARE in names or "" in names:
            raise InputError(
                f"a classifier needs 1 to {MAX_COLOURS} different colour names, other than {RARE}"
            )
        if self.likeliest.shape != (CELLS,) or self.probability.shape != (CELLS,):
            raise InputError(f"a classifier's tables must have {CELLS} cells")
        if self.likeliest.max() >= len(names):
            raise InputError("a classifier's table refers to a colour that it does not name")

    def cells(self, colour: str, min_probability: float) -> Array:
        return (self.likeliest == self.colours.index(colour)) & (self.probability >= 255 * min_probability)


def train_classifier(marker_pixels: Mapping[str, Array], ground_pixels: Array) -> ColourClassifier:
    """Learn from N x 3 BGR pixels of each marker colour and of the ground.

    P(marker | c) = P(c | marker) P(marker) / Σ P(c | class) P(class).
    """
    if not marker_pixels:
        raise InputError("training needs pixels of at least one marker colour")
    bins = _bins(cell_colours())
    markers = np.array([_likelihood(pixels, name)[bins] for name, pixels in marker_pixels.items()])
    markers *= MARKER_PRIOR / len(markers)
    seen = _likelihood(ground_pixels, "the ground")
    ground = (1 - MARKER_PRIOR) * ((1 - UNSEEN_GROUND_SHARE) * seen[bins] + UNSEEN_GROUND_SHARE / seen.size)
    posterior = markers.max(axis=0) / (markers.sum(axis=0) + ground)
    names = tuple(name.strip().lower() for name in marker_pixels)
    return ColourClassifier(
        names, markers.argmax(axis=0).astype(np.uint8), np.rint(255 * posterior).astype(np.uint8)
    )


def _bins(bgr: Array) -> Array:
    hls = cv2.cvtColor(bgr[None].astype(np.float32) / 255, cv2.COLOR_BGR2HLS)[0] / (360, 1, 1)
    return np.ravel_multi_index(
        tuple((hls * HLS_BINS).astype(int).T), HLS_BINS, mode=("wrap", "clip", "clip")
    )


def _likelihood(pixels: Array, name: str) -> Array:
    from scipy.ndimage import gaussian_filter

    pixels = np.asarray(pixels)
    if pixels.dtype != np.uint8 or pixels.shape[-1:] != (3,) or pixels.size < 3 * MIN_EXAMPLES:
        raise InputError(f"training needs at least {MIN_EXAMPLES} BGR uint8 pixels of {name}")
    pixels = pixels.reshape(-1, 3)
    pixels = pixels[:: 1 + len(pixels) // MAX_EXAMPLES]
    bins = np.concatenate([_bins(np.minimum(pixels * exposure, 255)) for exposure in EXPOSURES])
    counts = np.bincount(bins, minlength=int(np.prod(HLS_BINS))).reshape(HLS_BINS)
    return gaussian_filter(counts / len(bins), 1.0, mode=("wrap", "reflect", "reflect")).ravel()
