"""Chooses the one picture of each target that is worth the radio's time."""

from collections.abc import Collection, Iterator, Sequence

import cv2

from payload.adapters.downlink.items import PictureItem
from payload.records.arrays import Image
from payload.records.frame import Blob
from payload.records.step import StepResult
from payload.records.targets import Sighting

MAX_CANDIDATES = 256
BETTER_BY = 1.5
MAX_JPEG_BYTES = 850  # eight packets
QUALITIES = (60, 40, 25, 15, 8)
FULL_COLOUR = (
    cv2.IMWRITE_JPEG_SAMPLING_FACTOR,
    cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
)  # or a speck turns grey


def jpeg_within(image: Image, max_bytes: int, qualities: Sequence[int]) -> bytes:
    """Detailed ground is compressed harder, so that the size stays within the limit."""
    for quality in qualities:
        options = (cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1, *FULL_COLOUR)
        if len(data := cv2.imencode(".jpg", image, options)[1]) <= max_bytes:
            break
    return data.tobytes()


def worth(blob: Blob) -> float:
    return blob.area_px * (0.25 if blob.at_edge else 1.0)


def _worth(sighting: Sighting) -> float:
    return worth(sighting.blob)


class Thumbnails:
    def __init__(self) -> None:
        self._best: dict[int, Sighting] = {}  # by the id that the sighting carried, most recent last
        self._sent_worth: dict[int, float] = {}

    def better_ones(self, result: StepResult, find_ids: Collection[int]) -> Iterator[tuple[int, PictureItem]]:
        for seen in result.sightings:
            if seen.target_id is not None and seen.thumbnail is not None:
                self._best[seen.target_id] = max(self._best.pop(seen.target_id, seen), seen, key=_worth)
        for target in result.targets:
            candidates = [self._best[each] for each in (target.id, *target.aliases) if each in self._best]
            best = max(candidates, key=_worth, default=None)
            if best is None or best.thumbnail is None or target.id not in find_ids:
                continue
            if _worth(best) > BETTER_BY * self._sent_worth.get(target.id, 0.0):
                self._sent_worth[target.id] = _worth(best)
                jpeg = jpeg_within(best.thumbnail, MAX_JPEG_BYTES, QUALITIES)
                yield target.id, PictureItem(best.exposed_s, jpeg)
        while len(self._best) > MAX_CANDIDATES:
            del self._best[next(iter(self._best))]
