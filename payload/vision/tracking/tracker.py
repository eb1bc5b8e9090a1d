"""Follows a point by correlating the features round it with kept templates.

Templates are warped for scale and rotation and never replaced by what was matched, so errors do not add up.
A further keyframe is kept for each step of scale, and used again on the way back. That holds for flat
ground. Where the point's own `Surface` parts from the ground around it, the tracker goes with the surface.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.vision.tracking.keyframe import Keyframe, take_keyframe
from payload.vision.tracking.patches import Fit, Patches, inside, inverse
from payload.vision.tracking.search import SearchArea
from payload.vision.tracking.surface import Sighting, Surface

TEMPLATE_PX = 21
SEARCH_PX = 101
MIN_TEMPLATE_PX, MAX_TEMPLATE_PX = 9, 81
MAX_SEARCH_PX = 641
MIN_IMAGE_PX = 16
MAX_CHANGE = 4.0

SEEDS = 5  # how many features are looked for before the search widens
RIVALS_TRIED = 3

QUORUM = 3  # features that must agree while the track is unbroken
QUORUM_AFTER_LOSS = 5

KEY_STRETCH = 1.35  # a keyframe serves until the ground is this much larger or smaller
LAST_KEY_STRETCH = 1.7  # while part of the view is hidden, the next keyframe waits this long
FULL_VIEW_SHARE = 0.75
LEAST_IN_FRAME_SHARE = 0.6  # with fewer of its features in the frame, a keyframe is replaced
MAX_KEYS = 24
POLISH_TEMPLATES = 2

PARTED_PX = 0.5  # between the point's own surface and the ground around it
PARTED_OVER_NOISE = 4.0  # noise alone moves a match of that surface by about √(1 − coherence) pixels

WIDE_REACH_PX = 320
GUESSES_AN_UPDATE = 2
GUESSES = sorted(  # the turns and zooms, in steps of 12 degrees and 20%, that may have passed unseen
    itertools.product(range(-4, 5), range(-2, 3)), key=lambda steps: math.hypot(steps[0], 1.1 * steps[1])
)[1:]


@dataclass(frozen=True, slots=True)
class Match:
    x: float
    y: float
    coherence: float  # the mean correlation of the features that agree, up to 1
    features: int  # how many agree
    scale: float  # of the ground, against the first frame
    rotation_rad: float  # clockwise in the image


class Tracker:
    """Reports where the ground at pixel (x, y) of the first frame lies in later ones.

    The point itself may be blank or hidden: it is located from the best features near it. `search_px`
    includes the template, so a point may move half their difference and be found at once.

    It follows whatever is at the point through a changing viewpoint. With `flat_ground` it follows only the
    ground, and would rather be lost than go with something that crosses the point.
    """

    def __init__(
        self,
        grey: Image,
        x: float,
        y: float,
        template_px: int = TEMPLATE_PX,
        search_px: int = SEARCH_PX,
        flat_ground: bool = False,
    ) -> None:
        grey = as_grey(grey)
        _check_sizes(template_px, search_px)
        if not inside(grey, x, y):
            raise InputError(f"the point ({x:g}, {y:g}) is outside the {grey.shape[1]}x{grey.shape[0]} image")
        self._shape = grey.shape
        self._patches = Patches(template_px)
        self._reach_px = (search_px - template_px) / 2
        self._point_px = np.array((x, y), dtype=float)
        self._image_from_key = np.eye(2)
        self._key = take_keyframe(grey, self._point_px, template_px, np.eye(2))
        self._keys = [self._key]
        self._seeds = sorted(self._key.proven)
        self._guesses = itertools.cycle(GUESSES)
        self._surface = None if flat_ground else Surface(grey, self._point_px)
        self._has_parted = False
        self.misses = 0  # updates since the last match

    def update(
        self, grey: Image, predicted: Sequence[float] | Array | None = None, change: Array | None = None
    ) -> Match | None:
        """The point in a new frame, or None when it is lost or out of view. A later frame may find it again.

        The search is centred on `predicted` (x, y), or else on the last match. `change` (2x2) is how
        offsets in the image are expected to have turned and stretched since the last match.
        """
        grey = as_grey(grey)
        if grey.shape != self._shape:
            raise InputError(
                f"the frame is {grey.shape[1]}x{grey.shape[0]} but tracking began at "
                f"{self._shape[1]}x{self._shape[0]}"
            )
        centre_px = self._point_px if predicted is None else np.array(predicted, dtype=float)
        if centre_px.shape != (2,) or not all(map(math.isfinite, centre_px.tolist())):
            raise InputError(f"the predicted position must be a finite (x, y), not {predicted}")
        change = np.eye(2) if change is None else _checked(change)
        fit = next(self._find(grey, centre_px, change @ self._image_from_key), None) if self._seeds else None
        if self._surface and (own := self._follow(self._surface, grey, centre_px, change, fit)):
            return self._go_with(grey, own, fit)
        if fit is None:
            self.misses += 1
            return None
        return self._accept(grey, fit)

    def _find(self, grey: Image, centre_px: Array, warp: Array) -> Iterator[Fit]:
        """Search near the centre for one feature after another, then widely with other turns and zooms."""
        offsets_px = self._key.offsets_px
        for seed in self._seeds[:SEEDS]:
            area = SearchArea.around(grey, centre_px + warp @ offsets_px[seed], self._reach_px, 1)
            yield from self._try(grey, area, offsets_px[seed], warp, None if self.misses else centre_px)
        area = SearchArea.around(grey, centre_px, max(WIDE_REACH_PX, self._reach_px), 2)
        yield from self._try(grey, area, np.zeros(2), warp, None)
        for turns, zooms in itertools.islice(self._guesses, GUESSES_AN_UPDATE):
            change = cv2.getRotationMatrix2D((0, 0), 12.0 * turns, 1.2**zooms)[:, :2]
            yield from self._try(grey, area, np.zeros(2), change @ warp, None)

    def _try(
        self, grey: Image, area: SearchArea, offset_px: Array, warp: Array, expected_px: Array | None
    ) -> Iterator[Fit]:
        """On ground that repeats, an unbroken track takes the nearest match, and a broken one takes none."""
        points_px = [peak - warp @ offset_px for peak in area.peaks(self._key, offset_px, inverse(warp))]
        if expected_px is not None and len(points_px) > 1:
            points_px = sorted(points_px, key=lambda point_px: math.dist(point_px, expected_px))[
                :RIVALS_TRIED
            ]
        quorum = QUORUM_AFTER_LOSS if expected_px is None else QUORUM
        fits = filter(None, (self._patches.fit(self._key, grey, p, warp, quorum) for p in points_px))
        if expected_px is not None:
            yield from fits
        elif len(points_px) <= RIVALS_TRIED:
            found = list(fits)
            if all(math.dist(fit.point_px, found[0].point_px) < 1 for fit in found):
                yield from found

    def _follow(
        self, surface: Surface, grey: Image, centre_px: Array, change: Array, ground: Fit | None
    ) -> Sighting | None:
        """The point's own surface, if it is seen where the ground is lost or has parted from it."""
        if ground is not None:
            centre_px, change = ground.point_px, ground.image_from_key @ inverse(self._image_from_key)
        elif self.misses:
            return None  # so small a template could match anywhere
        own = surface.find(grey, centre_px, self._reach_px, change)
        if own is None:
            return None
        # Something raised or moving parts from the ground while it still looks the same. If the look changes
        # first, then something is crossing the point, and must not be taken into the template.
        if own.is_aged and ground is not None and not self._has_parted:
            return None
        if own.is_aged:
            surface.renew(grey, own.fit.point_px)
        # The first parting gives up a track that does not drift, so it must be well beyond the noise.
        noise_px = 0.0 if self._has_parted else math.sqrt(1 - own.fit.coherence)
        is_apart = math.dist(own.fit.point_px, centre_px) > PARTED_PX + PARTED_OVER_NOISE * noise_px
        return own if ground is None or is_apart else None

    def _go_with(self, grey: Image, own: Sighting, ground: Fit | None) -> Match:
        """The earlier keyframes would put the point elsewhere, so they are dropped."""
        image_from_key = ground.image_from_key if ground else own.change @ self._image_from_key
        image_from_first = image_from_key @ self._key.key_from_first
        self._point_px, self._image_from_key, self.misses = own.fit.point_px, np.eye(2), 0
        self._key = take_keyframe(grey, self._point_px, self._patches.size, image_from_first)
        self._keys, self._seeds = [self._key], sorted(self._key.proven)
        self._has_parted = True
        return _match_of(own.fit, image_from_first)

    def _accept(self, grey: Image, fit: Fit) -> Match:
        self._point_px, self._image_from_key = fit.point_px, fit.image_from_key
        self._seeds = [*fit.scores, *(seed for seed in self._seeds if seed not in fit.scores)]
        in_full_view = len(fit.scores) >= FULL_VIEW_SHARE * fit.in_frame
        if in_full_view:
            self._key.proven.update(fit.scores)
        if self.misses:
            self.misses, self._guesses = 0, itertools.cycle(GUESSES)

        image_from_first = fit.image_from_key @ self._key.key_from_first
        if in_full_view and fit.in_frame <= LEAST_IN_FRAME_SHARE * len(self._seeds):
            self._change_key(grey, image_from_first, reuse=False)
        elif stretch_of(fit.image_from_key) > (KEY_STRETCH if in_full_view else LAST_KEY_STRETCH):
            self._change_key(grey, image_from_first, reuse=True)
        return _match_of(fit, image_from_first)

    def _polish(self, grey: Image) -> None:
        """Locate the point with larger templates, since a keyframe's error is magnified all the way down."""
        larger = Patches(POLISH_TEMPLATES * self._patches.size | 1)
        if fit := larger.fit(self._key, grey, self._point_px, self._image_from_key, QUORUM):
            self._point_px = fit.point_px

    def _change_key(self, grey: Image, image_from_first: Array, reuse: bool) -> None:
        """Go to the keyframe nearest in scale, or take a new one if none is near."""

        def stretch(key: Keyframe) -> float:
            return stretch_of(image_from_first @ inverse(key.key_from_first))

        key = min(self._keys, key=stretch)
        if not reuse or stretch(key) > KEY_STRETCH:
            self._polish(grey)
            key = take_keyframe(grey, self._point_px, self._patches.size, image_from_first)
            if not key.proven:
                return
            others = [other for other in self._keys if reuse or other is not self._key]
            self._keys = [key, *sorted(others, key=stretch)][:MAX_KEYS]
        self._key, self._image_from_key = key, image_from_first @ inverse(key.key_from_first)
        self._seeds = sorted(key.proven)
        if self._surface and not self._has_parted:
            self._surface.renew(grey, self._point_px)


def _match_of(fit: Fit, image_from_first: Array) -> Match:
    (a, b), (c, d) = image_from_first.tolist()
    x, y = fit.point_px.tolist()
    scale, rotation_rad = math.sqrt(abs(a * d - b * c)), math.atan2(c - b, a + d)
    return Match(x, y, fit.coherence, len(fit.scores), scale, rotation_rad)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a frame is waiting."""
    ground = np.random.default_rng(0).integers(0, 256, (96, 96), np.uint8)
    Tracker(ground, 48, 48, flat_ground=True).update(ground)


def as_grey(image: Image) -> Image:
    if (
        not isinstance(image, np.ndarray)
        or image.dtype != np.uint8
        or image.shape[2:] not in ((), (1,), (3,))
    ):
        raise InputError("the tracker needs a grey or BGR image of uint8")
    if image.ndim < 2 or min(image.shape[:2]) < MIN_IMAGE_PX:
        raise InputError(f"an image of shape {image.shape} is too small to track in")
    if image.ndim == 2:
        return image
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.shape[2] == 3 else image[..., 0]


def _check_sizes(template_px: int, search_px: int) -> None:
    if template_px % 2 != 1 or not MIN_TEMPLATE_PX <= template_px <= MAX_TEMPLATE_PX:
        raise InputError(f"template_px must be odd, from {MIN_TEMPLATE_PX} to {MAX_TEMPLATE_PX}")
    if not template_px < search_px <= MAX_SEARCH_PX:
        raise InputError(f"search_px must be above template_px and at most {MAX_SEARCH_PX}")


def _checked(change: Array) -> Array:
    matrix = np.asarray(change, dtype=float)
    if matrix.shape != (2, 2) or not stretch_of(matrix) <= MAX_CHANGE:
        raise InputError(f"the expected change must be 2x2, unmirrored and within a factor of {MAX_CHANGE:g}")
    return matrix


def stretch_of(warp: Array) -> float:
    """The most that the warp lengthens or shortens any direction, as a factor of at least 1."""
    (a, b), (c, d) = warp.tolist()
    even, odd = math.hypot(a + d, c - b) / 2, math.hypot(a - d, c + b) / 2
    return max(even + odd, 1 / max(even - odd, 1e-9))
