"""Camera frames and the blobs found in them."""

from dataclasses import dataclass
from enum import Enum

from payload.records.arrays import Image

QUALITY_TILES = (4, 6)  # rows and columns


@dataclass(frozen=True, slots=True)
class Blob:
    """A patch of one colour. Length and width are those of the rectangle with the same second moments."""

    colour: str
    x: float
    y: float
    area_px: float
    length_px: float
    width_px: float
    solidity: float = 1.0
    score: float = 1.0  # ranks blobs: higher is a stronger or rarer colour
    at_edge: bool = False  # cut by the frame's border, so its centre and size are unreliable


class ImageFault(Enum):
    """Why a marker would not be found in a frame, in words for the operator."""

    DARK = "the image is too dark"
    OVEREXPOSED = "the image is overexposed"
    HAZY = "fog or low contrast in the image"
    NO_COLOUR = "the image has no colour"
    BLANK = "the image is blurred or blank"
    CROWDED = "too much has the colour sought"
    TOO_MANY = "too many things are found at once"


@dataclass(frozen=True, slots=True)
class FrameQuality:
    """How well a frame would show a marker. The default is a clear frame."""

    usable_percent: tuple[int, ...] = ()  # of each of QUALITY_TILES, row by row; empty if all is usable
    blur_px: float = 0.0  # a standard deviation; 0 for a sharp frame
    fault: ImageFault | None = None  # the chief cause of what is not usable

    @property
    def usable_share(self) -> float:
        return sum(self.usable_percent) / (100 * len(self.usable_percent)) if self.usable_percent else 1.0


@dataclass(frozen=True, slots=True)
class PhotoLens:
    """The pinhole lens that a photo's own metadata describe, in pixels."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()  # OpenCV's k1 k2 p1 p2 k3
    calibrated: bool = False  # measured by the maker, not worked out from the nominal focal length


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One exposure. Stamp and pixels travel together, so that a lost frame cannot shift later stamps."""

    sequence: int
    exposed_s: float  # middle of the first row's exposure, on the payload's monotonic clock
    image: Image | None  # None when a log or a simulation supplies `blobs` instead
    readout_s: float = 0.0  # first row to last row; 0 for a global shutter
    right: Image | None = None  # the second camera of a stereo pair
    right_exposed_s: float | None = None
    blobs: tuple[Blob, ...] | None = None  # already detected, so the detector does not run
    name: str = ""  # the file it came from, if any
    quality: FrameQuality | None = None  # already measured, as in a log, which keeps few pixels
    in_survey: bool = False  # a photo: its blobs are grouped after the flight, not tracked as in video
    lens: PhotoLens | None = None  # a photo's own, since one card may hold several cameras and zooms
    tracked: bool = False  # its GroundFeatures will follow, and it waits for them before it is located
    zoom: float = 1.0  # the focal length over the lens file's, by the camera's own reports
