"""Cuts a frame into tiles, so that small objects keep their pixels, and joins what a network finds."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from payload.errors import InputError, suggestion
from payload.records.arrays import Array, Image
from payload.records.frame import Blob
from payload.settings.detectors import ModelSettings
from payload.vision.yolo.layouts import Decoder, Layout

PADDING = 114  # the grey that these networks are trained with
OVERLAP = 0.2  # of a tile, so anything shorter than this lies whole in one of them
MAX_TILES, MAX_BOXES_A_TILE, MAX_BLOBS = 256, 300, 64
SAME_OBJECT = 0.6  # the share of the smaller of two boxes that lies in the other
EDGE_PX = 1.5


@dataclass(frozen=True, slots=True)
class Network:
    run: Callable[[Array], Array]  # from 1 x channels x height x width to its first output
    size: tuple[int, int]  # width and height
    channels: int
    names: Sequence[str]  # of its classes, in order


class YoloDetector:
    def __init__(self, network: Network, settings: ModelSettings) -> None:
        """Runs the network once, and raises InputError if it is not a detector that can be read."""
        self._network, self._settings = network, settings
        self._names = [name.strip().lower() for name in network.names]
        for name in settings.classes:
            if name.strip().lower() not in self._names:
                raise InputError(f"it has no class {name!r}; {suggestion(name.lower(), self._names[:40])}")
        self._wanted = np.array([self._names.index(name.strip().lower()) for name in settings.classes])
        grey = np.full((1, network.channels, *network.size[::-1]), PADDING / 255, np.float32)
        layout = None if settings.layout == "auto" else Layout(settings.layout)
        self._decoder = Decoder.fitting(network.run(grey), network.size, len(self._names), layout)

    @property
    def layout(self) -> Layout:
        return self._decoder.layout

    def warm_up(self) -> None:
        """The network has run once already."""

    def scale(self, frame_size: Sequence[int]) -> float:
        """What a frame is resized by before the network sees it."""
        fitting = min(tile / frame for tile, frame in zip(self._network.size, frame_size, strict=True))
        return self._settings.scale if self._settings.tiled else fitting

    def tiles(self, frame_size: Sequence[int]) -> list[tuple[int, ...]]:
        """The left and top of each, in the resized frame."""
        starts = []
        for frame, tile in zip(frame_size, self._network.size, strict=True):
            spare = max(round(frame * self.scale(frame_size)) - tile, 0)
            count = math.ceil(spare / (tile * (1 - OVERLAP))) + 1
            starts.append(np.linspace(0, spare, count).round().astype(int).tolist())
        if (count := math.prod(map(len, starts))) > MAX_TILES:
            raise InputError(f"a frame needs {count} tiles, and the limit is {MAX_TILES}; lower model.scale")
        return list(itertools.product(*starts))

    def detect(self, image: Image) -> list[Blob]:
        size, (tile_width, tile_height) = image.shape[1::-1], self._network.size
        scaled_size = [max(round(side * self.scale(size)), 1) for side in size]
        method = cv2.INTER_AREA if self.scale(size) < 1 else cv2.INTER_LINEAR
        scaled = cv2.resize(self._as_trained(image), scaled_size, interpolation=method)
        found = []
        for left, top in self.tiles(size):
            tile = scaled[top : top + tile_height, left : left + tile_width]
            boxes = self._boxes(tile)
            is_cut = (
                (boxes[:, :2] < EDGE_PX) | (boxes[:, 2:4] > np.subtract(tile.shape[1::-1], EDGE_PX))
            ).any(1)
            boxes[:, :4] = (boxes[:, :4] + np.tile((left, top), 2)) * np.tile(np.divide(size, scaled_size), 2)
            found.append(np.column_stack([boxes, is_cut]))
        blobs = [self._blob(box, size) for box in _one_for_each_object(np.vstack(found)).tolist()]
        return sorted(blobs, key=lambda blob: -blob.score)

    def _as_trained(self, image: Image) -> Image:
        if image.dtype != np.uint8:
            image = cv2.normalize(image, np.empty(0), 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
        if self._network.channels == 1:
            return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        if image.ndim == 2:
            return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
        return image if self.layout is Layout.YOLOX else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)

    def _boxes(self, tile: Image) -> Array:
        (rows, columns), network = tile.shape[:2], self._network
        planes = np.full((1, network.channels, *network.size[::-1]), PADDING, np.float32)
        planes[0, :, :rows, :columns] = tile.reshape(rows, columns, -1).transpose(2, 0, 1)
        if self.layout is not Layout.YOLOX:
            planes /= 255
        boxes = self._decoder.boxes(network.run(planes), self._wanted, self._settings.min_score)
        boxes[:, :4] = boxes[:, :4].clip(0, (columns, rows, columns, rows))
        boxes = boxes[(boxes[:, 2:4] > boxes[:, :2]).all(axis=1)]  # this drops NaN too
        return boxes[np.argsort(-boxes[:, 4], kind="stable")[:MAX_BOXES_A_TILE]]

    def _blob(self, box: list[float], size: Sequence[int]) -> Blob:
        left, top, right, bottom, score, number, _ = box
        width, height = right - left, bottom - top
        centre = (left + right - 1) / 2, (top + bottom - 1) / 2  # a box's corner is a pixel's corner
        at_edge = min(left, top, size[0] - right, size[1] - bottom) < EDGE_PX
        sides = max(width, height), min(width, height)
        return Blob(self._names[int(number)], *centre, width * height, *sides, score=score, at_edge=at_edge)


def _one_for_each_object(boxes: Array) -> Array:
    """Of boxes of one class that overlap, the best that is not marked, in the last column, as cut."""
    boxes = boxes[np.lexsort((-boxes[:, 4], boxes[:, 6]))]
    kept: list[Array] = []
    while len(boxes) and len(kept) < MAX_BLOBS:
        kept.append(best := boxes[0])
        common = (np.minimum(boxes[:, 2:4], best[2:4]) - np.maximum(boxes[:, :2], best[:2])).clip(0).prod(1)
        areas = (boxes[:, 2:4] - boxes[:, :2]).prod(axis=1)
        boxes = boxes[(common < SAME_OBJECT * np.minimum(areas, areas[0])) | (boxes[:, 5] != best[5])]
    return np.array(kept).reshape(-1, 7)
