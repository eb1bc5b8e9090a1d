"""The lens of each frame, where the camera zooms or the photos come from several cameras."""

from dataclasses import replace
from functools import lru_cache

from payload.geometry.lens import Lens
from payload.records.frame import Frame, PhotoLens

SAME_FOCAL_SHARE = 0.02


def lens_of(frame: Frame, main: Lens) -> Lens:
    """The frame's own lens if it states one. Frames of one camera and zoom get equal lenses."""
    return zoomed(main, frame.zoom) if frame.lens is None else as_lens(frame.lens)


@lru_cache(maxsize=64)  # a Lens builds its tables when first used
def as_lens(own: PhotoLens) -> Lens:
    return Lens(own.width, own.height, own.fx, own.fy, own.cx, own.cy, own.distortion)


def zoomed(lens: Lens, factor: float) -> Lens:
    """The distortion is kept as a function of the ray, which is exact for a crop and near for a zoom lens."""
    return lens if factor == 1 else _zoomed(lens, factor)


@lru_cache(maxsize=16)
def _zoomed(lens: Lens, factor: float) -> Lens:
    return replace(lens, fx=factor * lens.fx, fy=factor * lens.fy, skew=factor * lens.skew)


def has_same_view(one: Lens, other: Lens) -> bool:
    same_size = (one.width, one.height) == (other.width, other.height)
    return same_size and abs(one.focal_px / other.focal_px - 1) <= SAME_FOCAL_SHARE
