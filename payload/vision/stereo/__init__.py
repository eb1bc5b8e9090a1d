"""Range from a stereo pair."""

from payload.vision.stereo.matcher import disparity
from payload.vision.stereo.range_map import Range, RangeMap
from payload.vision.stereo.ranger import RangeRefusal, StereoRanger

__all__ = ["Range", "RangeMap", "RangeRefusal", "StereoRanger", "disparity"]
