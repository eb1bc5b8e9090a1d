"""Image processing and its numba kernels.

`colour` finds markers and `thermal` warm things. `stereo`, `landing`, `tracking` and `change` serve landings.
"""

from payload.vision.colour import ColourClassifier, ColourDetector
from payload.vision.stereo import disparity
from payload.vision.thermal.detector import HotSpotDetector
from payload.vision.tracking.tracker import Tracker

__all__ = ["ColourClassifier", "ColourDetector", "HotSpotDetector", "Tracker", "disparity"]
