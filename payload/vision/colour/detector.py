"""From a frame to its blobs."""

import copy
import itertools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import cv2
import numpy as np
from pydantic import ValidationError

from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.records.frame import Blob
from payload.settings.detect import RARE, DetectSettings, check_colour_names
from payload.vision.colour.cells import CELLS, cells_in_range
from payload.vision.colour.classifier import ColourClassifier
from payload.vision.colour.groups import group_runs
from payload.vision.colour.light import measure_light
from payload.vision.colour.named import are_neighbours, paint_named
from payload.vision.colour.patches import Patch, measure_patches
from payload.vision.colour.rare import measure_rarity
from payload.vision.colour.runs import find_runs

MAX_PIXELS = 1 << 27
MEASURED_PER_BLOB = 4  # this many times `max_blobs` of the largest patches are measured and ranked
MAX_ALIKE_SHARE = 0.25  # with more of its surroundings like itself, a patch is a piece of something larger
MIN_PROBED_PX = 4  # a smaller blob could lie between the probes
MAX_WHOLE_TO_PART = 5.0  # in length; a much smaller blob on another is an object of its own
HALF_SCORE_AREA_PX = 16.0
UNKNOWN_CONTRAST = 0.2  # a patch that fills the frame has nothing to contrast with


class ColourDetector:
    """Finds patches of the given colours. It keeps nothing between frames, so threads may share it.

    `options` are further keys of the settings table `[detect]`, such as `min_pixels=9`.
    """

    def __init__(
        self, colours: Iterable[str] | None = None, classifier: ColourClassifier | None = None, **options: Any
    ) -> None:
        self.settings = settings = _validated(colours, classifier, options)
        own = {name: cells_in_range(hsv) for name, hsv in settings.hsv.items()}
        if classifier is not None:
            own |= {name: classifier.cells(name, settings.min_probability) for name in classifier.colours}
        try:
            check_colour_names(settings.colours, tuple(own))
        except ValueError as error:
            raise InputError(str(error)) from error
        self._named = tuple(name for name in settings.colours if name not in own and name != RARE)
        self._first_named_label = len(own) + 1
        self._neighbours = {pair for pair in itertools.permutations(self._named, 2) if are_neighbours(*pair)}
        self._seeks_rare = RARE in settings.colours
        self.colours = (*own, *self._named, *[RARE] * self._seeks_rare)  # label 1 onward, in order of claim
        self._own_table = _table_of(own)
        self._no_rarity = np.zeros(CELLS, np.float32)

    @classmethod
    def from_settings(
        cls, settings: DetectSettings, classifier: ColourClassifier | None = None
    ) -> "ColourDetector":
        if settings.classifier is not None and classifier is None:
            raise InputError(f"the classifier {settings.classifier} is set but was not loaded")
        return cls(**{**dict(settings), "classifier": classifier})

    def keeping(self, max_blobs: int) -> "ColourDetector":
        """The same detector with another limit on the blobs from one frame."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"max_blobs": max_blobs})
        return other

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that the first frame is not late."""
        image = _as_bgr(np.zeros((8, 8, 3), np.uint8))
        table, rarity = self._tables(image)
        self._patches(image, np.ones_like(table), rarity, MIN_PROBED_PX)

    def detect(self, bgr: Image) -> list[Blob]:
        """At most `max_blobs` blobs, best first."""
        image = _as_bgr(bgr)
        if not image.size:
            return []
        patches = self._patches(image, *self._tables(image), self.settings.min_pixels)
        scored = [(self._score(patch), patch) for patch in patches if not self._is_fragment(patch)]
        best = sorted(scored, key=operator.itemgetter(0), reverse=True)[: self.settings.max_blobs]
        blobs = [self._blob(patch, score, image) for score, patch in best if score >= self.settings.min_score]
        if not self._neighbours:
            return blobs
        return [blob for blob in blobs if not any(self._is_part_of(blob, other) for other in blobs)]

    def _tables(self, image: Image) -> tuple[Array, Array]:
        """Each cell's label and rarity in this frame's light."""
        table, rarity = self._own_table.copy(), self._no_rarity
        light = measure_light(image)
        for label, name in enumerate(self._named, self._first_named_label):
            paint_named(table, label, name, light)
        if self._seeks_rare:
            rarity, is_rare = measure_rarity(image, light)
            table[is_rare & (table == 0)] = len(self.colours)
        return table, rarity

    def _patches(self, image: Image, table: Array, rarity: Array, min_pixels: int) -> list[Patch]:
        runs = find_runs(image, table, len(self.colours), every_pixel=min_pixels < MIN_PROBED_PX)
        if not len(runs):
            return []
        most = MEASURED_PER_BLOB * self.settings.max_blobs
        runs, starts = group_runs(runs, image.size // 3, self.settings.join_px, min_pixels, most)
        return measure_patches(image, table, rarity, runs, starts)

    def _is_fragment(self, patch: Patch) -> bool:
        """The user's own colours may differ only slightly from the ground, so they are never fragments."""
        return patch.label >= self._first_named_label and patch.alike > MAX_ALIKE_SHARE

    def _is_part_of(self, part: Blob, whole: Blob) -> bool:
        """A marker whose hue is on the line between two wanted colours has pixels of both."""
        return (
            (part.colour, whole.colour) in self._neighbours
            and (part.area_px, part.colour) < (whole.area_px, whole.colour)
            and whole.length_px <= MAX_WHOLE_TO_PART * part.length_px
            and math.hypot(part.x - whole.x, part.y - whole.y) <= 0.75 * whole.length_px
        )

    def _score(self, patch: Patch) -> float:
        colour = self.colours[patch.label - 1]
        # A rare colour with more of itself nearby is a pattern, not an object.
        strength = (
            patch.rarity * (1 - patch.crowded) ** 2 if colour == RARE else patch.contrast or UNKNOWN_CONTRAST
        )
        size = patch.area / (patch.area + HALF_SCORE_AREA_PX)
        stoutness = min(self.settings.max_aspect * patch.width / patch.length, 1)
        return strength * size * patch.solidity * math.sqrt(stoutness)

    def _blob(self, patch: Patch, score: float, image: Image) -> Blob:
        colour = self.colours[patch.label - 1]
        at_edge = min(patch.left, patch.top, image.shape[1] - patch.right, image.shape[0] - patch.bottom) == 0
        return Blob(
            colour, patch.x, patch.y, patch.area, patch.length, patch.width, patch.solidity, score, at_edge
        )


def _validated(
    colours: Iterable[str] | None, classifier: ColourClassifier | None, options: Mapping[str, Any]
) -> DetectSettings:
    table = dict(options)
    if colours is not None:
        table["colours"] = colours
    if classifier is not None:  # the settings only need to know that there is one
        table["classifier"] = "."
    try:
        return DetectSettings.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        parts = (".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, "))
        raise InputError(": ".join(filter(None, parts))) from error


def _table_of(cells_by_name: Mapping[str, Array]) -> Array:
    table = np.zeros(CELLS, np.uint8)
    for label, (name, cells) in enumerate(cells_by_name.items(), 1):
        free = cells & (table == 0)
        if not free.any():
            raise InputError(
                f"no pixel can be {name!r}: its range is too narrow, or an earlier one covers it"
            )
        table[free] = label
    return table


def _as_bgr(image: Image) -> Image:
    """The one layout that the kernels are compiled for: packed, three channels, read-only."""
    if not isinstance(image, np.ndarray) or image.dtype != np.uint8:
        raise InputError(
            f"a frame must be a uint8 array, not {getattr(image, 'dtype', type(image).__name__)}"
        )
    if image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"a frame must be grey, BGR or BGRA, not of shape {image.shape}")
    if image.shape[0] * image.shape[1] > MAX_PIXELS:
        raise InputError(
            f"a frame of {image.shape[1]}x{image.shape[0]} passes the limit of {MAX_PIXELS} pixels"
        )
    packed = np.ascontiguousarray(image)
    if packed.size and packed.shape[2:] != (3,):
        packed = cv2.cvtColor(packed, cv2.COLOR_BGRA2BGR if packed.shape[2:] == (4,) else cv2.COLOR_GRAY2BGR)
    view = packed.view()
    view.flags.writeable = False
    return view
