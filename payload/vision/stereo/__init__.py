"""Range from a stereo pair. Start at `ranger`, or at `matcher` for plain disparity."""

from payload.vision.stereo.alignment import Alignment
from payload.vision.stereo.matcher import disparity
from payload.vision.stereo.range_map import Range, RangeMap
from payload.vision.stereo.ranger import RangeRefusal, StereoRanger
from payload.vision.stereo.toe_in import echo_in_camera_m

__all__ = ["Alignment", "Range", "RangeMap", "RangeRefusal", "StereoRanger", "disparity", "echo_in_camera_m"]
