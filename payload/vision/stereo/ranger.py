"""From a stereo frame to a range map."""

from dataclasses import replace
from enum import Enum

import cv2
import numpy as np

from payload.errors import InputError
from payload.geometry.lens import Lens, StereoRig
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array, Image
from payload.records.frame import Frame
from payload.settings.stereo import StereoSettings
from payload.vision.quantiles import median
from payload.vision.stereo import rows, search, verify
from payload.vision.stereo.alignment import SHIFT, Alignment, realign, unseen_after
from payload.vision.stereo.calibrator import Calibrator
from payload.vision.stereo.matcher import in_stripes
from payload.vision.stereo.range_map import RangeMap
from payload.vision.stereo.rectify import RectifiedPair, Rectifier
from payload.vision.stereo.warp import warp

# Unless the pyramid level is set, the pair is halved until it is within all of these.
MAX_PIXELS = 600_000
MAX_DISPARITIES = 128
MIN_PIXEL_M = 0.015  # on the farthest ground searched: finer pixels add more noise than texture
MIN_WIDTH_TO_HALVE_PX = 480
MIN_SIDE_PX = 32
MIN_MEASURED_SHARE = 0.005
MAX_TYPICAL_SIGMA_PX = 1.2  # chance matches between unrelated pictures give about 2
BLANK_GREY_LEVELS = 1.0
SWAPPED_RATIO = 1.2  # of the matches found the wrong way round to those found the right way


class RangeRefusal(Enum):
    NO_PAIR = "the frame has no stereo pair"
    UNSYNCHRONISED = "the two exposures are further apart than stereo.max_skew_s"
    SWAPPED = "the left and right images seem to be swapped"
    NO_PARALLAX = (
        "the two images show no parallax: they are the same, or the ground is too far for the baseline"
    )
    NO_MATCH = (
        "nothing matches in the two images: the ground is blank or too near, or the calibration is wrong"
    )
    MISALIGNED = "the cameras are too far out of line to correct: check their mounts and calibrate again"
    CONTRADICTED = (
        "stereo disagrees with the rangefinder or the height flown: check that sensor and the stereo baseline"
    )


class StereoRanger:
    """Calibrates the rig as it goes, so give it one rig's pairs in order, and from one thread at a time."""

    def __init__(self, rig: StereoRig, settings: StereoSettings | None = None) -> None:
        self._rig = rig
        self._settings = settings or StereoSettings()
        self._rectifier = Rectifier(rig)
        self._calibrator = Calibrator(self._settings)

    def warm_up(self) -> None:
        """Compile or load the kernels now, rather than at the first pair."""
        lens, shift_px = Lens.ideal(128, 96, 1.0), 8
        ground = np.random.default_rng(0).integers(0, 256, (lens.height, lens.width + shift_px), np.uint8)
        frame = Frame(0, 0.0, ground[:, :-shift_px], right=ground[:, shift_px:], right_exposed_s=0.0)
        StereoRanger(StereoRig.rectified(lens, 1.0)).measure(frame)
        warp(ground, np.eye(3))

    @property
    def alignment(self) -> Alignment:
        """As of the last pair."""
        return self._calibrator.alignment

    def measure(
        self,
        frame: Frame,
        ned_from_camera: Array | None = None,
        height_m: float | None = None,
        echo_m: Array | None = None,
        position_ned_m: Array | None = None,
    ) -> RangeMap | RangeRefusal:
        """The attitude and the height above the ground, if given, only choose the disparities to search.

        Toe-in is measured against `echo_m`, the point that a rangefinder hit, in the left camera's axes.
        Given the attitude and the camera's position, it is also measured against an earlier pair that
        was taken from another height.
        """
        if frame.image is None or frame.right is None:
            return RangeRefusal.NO_PAIR
        if (
            frame.right_exposed_s is None
            or not abs(frame.right_exposed_s - frame.exposed_s) <= self._settings.max_skew_s
        ):
            return RangeRefusal.UNSYNCHRONISED
        rectifier = self._rectifier_for(frame.image, frame.right)
        pair = self._reduced(rectifier.rectify(_grey(frame.image), _grey(frame.right)))
        self._calibrator.predict(frame.exposed_s)
        coarse_px = self._first_look(pair)
        if isinstance(coarse_px, RangeRefusal):
            return coarse_px
        alignment = self.alignment
        span = search.choose_span(pair.view, coarse_px, ned_from_camera, height_m)
        result = self._measure(rectifier.rig.left, _realigned(pair, alignment), span)
        some_px = result.sigma_px[verify.SAMPLE]
        sigmas_px = some_px[np.isfinite(some_px)]
        if len(sigmas_px) <= MIN_MEASURED_SHARE * some_px.size or median(sigmas_px) >= MAX_TYPICAL_SIGMA_PX:
            unshifted = np.count_nonzero(coarse_px == 0) > np.count_nonzero(coarse_px >= 0) / 2
            return RangeRefusal.NO_PARALLAX if unshifted else RangeRefusal.NO_MATCH

        result = result.corrected(alignment.state * (np.arange(len(alignment.state)) == SHIFT), alignment)
        camera = None
        if ned_from_camera is not None and position_ned_m is not None:
            camera = CameraPose(position_ned_m, ned_from_camera)
        result = self._calibrator.update_from_references(result, echo_m, camera)
        if self._calibrator.contradicted:
            return RangeRefusal.CONTRADICTED
        return RangeRefusal.MISALIGNED if self._is_beyond_correction else result

    @property
    def _is_beyond_correction(self) -> bool:
        """A mount that has moved this far is loose or bent, and may have moved the baseline too."""
        return max(map(abs, self.alignment.angles_deg)) > self._settings.max_drift_deg

    def _first_look(self, pair: RectifiedPair) -> Array | RangeRefusal:
        """Measures the rows' alignment, and gives the coarse match."""
        small = pair.halved().halved()
        if min(small.left.std(), small.right.std()) < BLANK_GREY_LEVELS:
            return RangeRefusal.NO_MATCH
        look = rows.first_look(pair, small, self.alignment.state)
        matches, enough = np.count_nonzero(look.coarse_px >= 0), MIN_MEASURED_SHARE * look.coarse_px.size
        if_swapped = SWAPPED_RATIO * matches + 10 * enough  # a good pair leaves no room for so many
        if if_swapped < look.coarse_px.size and (
            np.count_nonzero(search.coarse_match(look.small_right, small.left) > 0) > if_swapped
        ):
            # Unrelated pictures match in places too, but their rows never agree.
            whole, quarter = (
                replace(one, left=one.right, right=one.left, unseen=None) for one in (pair, small)
            )
            is_real = rows.first_look(whole, quarter, -self.alignment.state).fit is not None
            return RangeRefusal.SWAPPED if is_real else RangeRefusal.NO_MATCH
        if look.fit is not None:
            self._calibrator.update_from_pair(look.fit)
            if self._is_beyond_correction:
                return RangeRefusal.MISALIGNED
        return RangeRefusal.NO_MATCH if matches < enough else look.coarse_px

    def _rectifier_for(self, left: Image, right: Image) -> Rectifier:
        rig = self._rectifier.rig
        sizes = [(image.shape[1], image.shape[0]) for image in (left, right)]
        if sizes != [(lens.width, lens.height) for lens in (rig.left, rig.right)]:
            if sizes[0] != sizes[1]:
                raise InputError(
                    "the left and right images differ in size: {}x{} and {}x{}".format(*sizes[0], *sizes[1])
                )
            self._rectifier = Rectifier(self._rig.fit(*sizes[0]))
        return self._rectifier

    def _reduced(self, pair: RectifiedPair) -> RectifiedPair:
        level = self._settings.pyramid_level
        for _ in range(level or 0):
            pair = pair.halved()
        while level is None and pair.left.size > MAX_PIXELS:
            pair = pair.halved()
        if min(pair.left.shape) < MIN_SIDE_PX:
            raise InputError(
                f"stereo needs at least {MIN_SIDE_PX} pixels a side after any stereo.pyramid_level"
            )
        return pair

    def _measure(self, lens: Lens, pair: RectifiedPair, span: search.Span) -> RangeMap:
        while self._settings.pyramid_level is None and _too_fine(pair, span):
            pair, span = pair.halved(), span.halved()

        def match(left: Image, right: Image) -> Array:
            # On faint ground, the census of raw pixels is mostly a census of noise.
            left, right = cv2.GaussianBlur(left, (3, 3), 0), cv2.GaussianBlur(right, (3, 3), 0)
            return search.match_without_specks(left, right, span)

        rough_px = in_stripes(match, pair.left, pair.right, self._settings.threads)
        return verify.measure(lens, pair, rough_px)


def _realigned(pair: RectifiedPair, alignment: Alignment) -> RectifiedPair:
    pinhole = pair.view.pinhole
    right = realign(pair.right, alignment.state, pinhole)
    if right is pair.right:
        return pair
    left_unseen, right_unseen = pair.unseen or (np.zeros_like(pair.left),) * 2
    return RectifiedPair(
        pair.view, pair.left, right, (left_unseen, unseen_after(right_unseen, alignment.state, pinhole))
    )


def _too_fine(pair: RectifiedPair, span: search.Span) -> bool:
    close = (
        pair.view.baseline_m < MIN_PIXEL_M * span.lowest_px and pair.left.shape[1] >= MIN_WIDTH_TO_HALVE_PX
    )
    return close or span.highest_px - span.lowest_px > MAX_DISPARITIES


def _grey(image: Image) -> Image:
    if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)):
        raise InputError(f"stereo needs grey or BGR uint8 images, not {image.dtype} of shape {image.shape}")
    return np.ascontiguousarray(image) if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
