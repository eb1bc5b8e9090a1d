"""The whole colour detector beside Ross's chain of OpenCV calls."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from payload.records.arrays import Image
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.vision.colour import ColourDetector

SIZE_PX = (1920, 1080)
TENTH_SIZE_PX = (607, 342)
RED_BGR = (30, 30, 210)
MARKER_PX = 16
MAX_PHOTOGRAPHS = 8
# Red takes two ranges, as its hue wraps. The peer is given one, which only makes it faster.
PEER_RANGE_HSV = (np.array((0, 122, 50)), np.array((7, 255, 255)))
PEER = "OpenCV chain"


def with_markers(bgr: Image, count: int) -> Image:
    """A copy with red squares spread over it."""
    marked = bgr.copy()
    corners = np.random.default_rng(0).integers(1, np.subtract(bgr.shape[:2], MARKER_PX), (count, 2))
    for top, left in corners:
        marked[top : top + MARKER_PX, left : left + MARKER_PX] = RED_BGR
    return marked


class _OpenCvChain:
    """cvtColor, inRange, dilate and findContours. It keeps its buffers, so it pays for no allocation."""

    def __init__(self, bgr: Image) -> None:
        self._bgr, self._hsv = bgr, np.empty_like(bgr)
        self._mask, self._dilated = np.empty((2, *bgr.shape[:2]), np.uint8)

    def __call__(self) -> object:
        cv2.cvtColor(self._bgr, cv2.COLOR_BGR2HSV, self._hsv)
        cv2.inRange(self._hsv, *PEER_RANGE_HSV, self._mask)
        cv2.dilate(self._mask, np.ones((3, 3), np.uint8), self._dilated)
        return cv2.findContours(self._dilated, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)


def _worst_photograph(bench: Bench, red: ColourDetector) -> Row:
    """The time depends on how much of the colour a picture holds."""
    paths, rows = bench.photographs()[:MAX_PHOTOGRAPHS], []
    for path in paths:
        own = replace(bench, image=path, seconds=bench.seconds / 2)
        frame = with_markers(own.picture(*SIZE_PX).bgr, 3)
        ours, peer = own.time(partial(red.detect, frame), _OpenCvChain(frame))
        rows.append(Row.timed(f"red, the worst of {len(paths)} photographs", ours, PEER, peer, path.name))
    return min(rows, key=lambda row: row.speed_ratio or 0.0)


def run(bench: Bench) -> Iterator[Row]:
    picture = bench.picture(*SIZE_PX)
    frame, red = with_markers(picture.bgr, 3), ColourDetector(["red"])
    copy = partial(np.copyto, np.empty_like(frame), frame)
    ours, peer, copied = bench.time(partial(red.detect, frame), _OpenCvChain(frame), copy)
    yield Row.timed("red, 1080p", ours, PEER, peer, f"{picture.source} with 3 markers")
    yield Row.timed("red, 1080p", ours, "copying the frame", copied)
    if len(bench.photographs()) > 1:
        yield _worst_photograph(bench, red)

    speckle = frame.copy()
    speckle[np.random.default_rng(0).random(frame.shape[:2]) < 0.3] = RED_BGR
    for label, detector, image in (
        ("reading every pixel", ColourDetector(["red"], min_pixels=1), frame),
        ("red, blue and yellow", ColourDetector(["red", "blue", "yellow"]), frame),
        ("rare colours", ColourDetector(["rare"]), frame),
        ("all red", red, np.full_like(frame, RED_BGR)),
        ("30% red speckle", red, speckle),
    ):
        ours, peer = bench.time(partial(detector.detect, image), _OpenCvChain(image))
        yield Row.timed(f"{label}, 1080p", ours, PEER, peer)

    small = cv2.resize(frame, TENTH_SIZE_PX, interpolation=cv2.INTER_AREA)
    usual, fewer_pixels, more_markers = bench.time(
        *(partial(red.detect, image) for image in (frame, small, with_markers(picture.bgr, 30)))
    )
    yield Row.growth("pixels", usual.median_ms, fewer_pixels.median_ms, "607x342 to 1080p")
    yield Row.growth("markers", more_markers.median_ms, usual.median_ms, "3 to 30")


BENCHMARK = Benchmark("The colour detector beside OpenCV's cvtColor, inRange, dilate and findContours", run)
