"""What the detectors that run beside the loop report."""

from dataclasses import dataclass, field

from payload.records.arrays import Image
from payload.records.frame import Blob, FrameQuality
from payload.records.telemetry import Telemetry

HOT = "hot"  # what a thermal camera's blobs have in place of a colour
THERMAL, MODEL = "thermal", "model"  # the detectors, named as their tables in the settings


@dataclass(frozen=True, slots=True)
class Detections(Telemetry):
    """What one detector made of one frame. It is an input like any other, so a replay needs no pixels."""

    detector: str
    sequence: int = 0
    exposed_s: float = 0.0  # these two are the frame's
    readout_s: float = 0.0
    blobs: tuple[Blob, ...] = ()
    quality: FrameQuality | None = None
    fault: str = ""  # why no frame was searched
    thumbnails: tuple[Image, ...] = field(default=(), compare=False, repr=False, metadata={"logged": False})
