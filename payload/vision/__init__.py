"""Image processing and its numba kernels.

`colour` finds markers. `stereo`, `landing`, `tracking` and `change` serve the landing.
"""

from payload.vision.colour import ColourClassifier, ColourDetector
from payload.vision.stereo import disparity
from payload.vision.tracking.tracker import Tracker

__all__ = ["ColourClassifier", "ColourDetector", "Tracker", "disparity"]
