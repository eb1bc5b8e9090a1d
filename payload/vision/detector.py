"""What every detector offers: `ColourDetector`, `HotSpotDetector` and `YoloDetector`."""

from collections.abc import Sequence
from typing import Protocol

from payload.records.arrays import Image
from payload.records.frame import Blob


class Detector(Protocol):
    def warm_up(self) -> None:
        """Do whatever would make the first frame slow."""

    def detect(self, image: Image, /) -> Sequence[Blob]:
        """Best first. Each blob's `colour` says what it is: a colour, "hot" or a class."""
