"""The lens of each frame, in a flight whose photos may come from several cameras."""

from functools import lru_cache

from payload.geometry.lens import Lens
from payload.records.frame import Frame, PhotoLens

SAME_FOCAL_SHARE = 0.02


def lens_of(frame: Frame, main: Lens) -> Lens:
    """The frame's own lens if it states one. Frames of one camera and zoom get equal lenses."""
    return main if frame.lens is None else as_lens(frame.lens)


@lru_cache(maxsize=64)  # a Lens builds its tables when first used
def as_lens(own: PhotoLens) -> Lens:
    return Lens(own.width, own.height, own.fx, own.fy, own.cx, own.cy, own.distortion)


def has_same_view(one: Lens, other: Lens) -> bool:
    same_size = (one.width, one.height) == (other.width, other.height)
    return same_size and abs(one.focal_px / other.focal_px - 1) <= SAME_FOCAL_SHARE
