"""Keeps the best view of each target with its surroundings, in case the operator asks for it."""

import math
from collections import OrderedDict
from dataclasses import dataclass

from payload.adapters.downlink.tasking_items import CloseUpItem
from payload.adapters.downlink.thumbnails import jpeg_within, worth
from payload.records.arrays import Image, Vec2
from payload.records.frame import Blob, Frame
from payload.records.step import StepResult

SIDE_PX = 224
MAX_JPEG_BYTES = 5000
QUALITIES = (90, 80, 65, 50, 35, 20, 10)
CROP_GAP_S = 0.15
CROPS_A_FRAME = 8
MAX_WAITING, MAX_KEPT = 64, 160  # 34 MB in all
NO_CLOSE_UP = CloseUpItem(0.0, (0.0, 0.0), b"")


@dataclass(frozen=True, slots=True, eq=False)
class _View:
    exposed_s: float
    worth: float
    pixel: Vec2
    image: Image


class CloseUps:
    """The loop calls `note`, which only copies pixels. The link's thread calls `item`, which encodes them."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[tuple[int, Blob], _View] = OrderedDict()  # for their frame's pose
        self._best: dict[int, _View] = {}  # by target
        self._finds: set[int] = set()
        self._cropped_s = -math.inf

    def note(self, frame: Frame | None, result: StepResult) -> None:
        if (
            frame
            and frame.image is not None
            and result.blobs
            and result.now_s - self._cropped_s >= CROP_GAP_S
        ):
            self._cropped_s = result.now_s
            for blob in result.blobs[:CROPS_A_FRAME]:
                self._waiting[frame.sequence, blob] = _crop(frame.image, blob, frame.exposed_s)
        for seen in result.sightings:
            view = self._waiting.pop((seen.frame_sequence, seen.blob), None)
            if view and seen.target_id is not None:
                self._offer(seen.target_id, view)
        for target in result.targets:
            self._finds.add(target.id)
            for alias in set(target.aliases) - {target.id}:
                if view := self._best.pop(alias, None):
                    self._offer(target.id, view)
        while len(self._waiting) > MAX_WAITING:
            self._waiting.popitem(last=False)
        while len(self._best) > MAX_KEPT:  # the oldest target that was never confirmed goes first
            del self._best[min(self._best, key=lambda number: (number in self._finds, number))]

    def _offer(self, target_id: int, view: _View) -> None:
        self._best[target_id] = max(self._best.get(target_id, view), view, key=lambda each: each.worth)

    def item(self, find_id: int) -> CloseUpItem:
        if (view := self._best.get(find_id)) is None:
            return NO_CLOSE_UP
        return CloseUpItem(view.exposed_s, view.pixel, jpeg_within(view.image, MAX_JPEG_BYTES, QUALITIES))


def _crop(image: Image, blob: Blob, exposed_s: float) -> _View:
    """It is thinned only for a blob that would fill more than a third of it."""
    stride = max(math.ceil(3 * blob.length_px / SIDE_PX), 1)
    side = stride * SIDE_PX
    top = max(min(round(blob.y) - side // 2, image.shape[0] - side), 0)
    left = max(min(round(blob.x) - side // 2, image.shape[1] - side), 0)
    pixel = (blob.x - left) / stride, (blob.y - top) / stride
    return _View(
        exposed_s, worth(blob), pixel, image[top : top + side : stride, left : left + side : stride].copy()
    )
