"""Finds patches of colour. Start at `detector`.

Every way of naming a colour ends as labels in one lookup table of 32768 cells.
"""

from payload.vision.colour.classifier import ColourClassifier, train_classifier
from payload.vision.colour.detector import ColourDetector

__all__ = ["ColourClassifier", "ColourDetector", "train_classifier"]
