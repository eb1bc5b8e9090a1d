"""The tracker beside OpenCV's matchTemplate."""

import itertools
from collections.abc import Iterator

import cv2
import numpy as np

from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.photo_descent import Descent, descend
from payload.vision.tracking.tracker import SEARCH_PX, TEMPLATE_PX, Tracker

FRAMES = 60
PHOTO_PX = (1280, 960)


def run(bench: Bench) -> Iterator[Row]:
    picture = bench.picture(*PHOTO_PX)
    photo = cv2.cvtColor(picture.bgr, cv2.COLOR_BGR2GRAY)
    descent = Descent(frames=FRAMES, zoom=1.6, yaw_deg=10)
    shots = list(descend(photo, (PHOTO_PX[0] / 2, PHOTO_PX[1] / 2), descent, np.random.default_rng(0)))
    ours, peers = (itertools.cycle(shots + shots[::-1]) for _ in range(2))  # down and up again, for ever
    first, (x, y) = shots[0].grey, shots[0].true_px
    tracker = Tracker(first, x, y)
    template = cv2.getRectSubPix(first, (TEMPLATE_PX, TEMPLATE_PX), (x, y))

    def match_template() -> object:
        shot = next(peers)
        left, top = (max(round(value) - SEARCH_PX // 2, 0) for value in shot.true_px)
        window = shot.grey[top : top + SEARCH_PX, left : left + SEARCH_PX]
        return cv2.minMaxLoc(cv2.matchTemplate(window, template, cv2.TM_CCOEFF_NORMED))

    update, peer = bench.time(lambda: tracker.update(next(ours).grey), match_template)
    note = f"{picture.source}; nine warped sub-pixel templates against one whole-pixel template"
    yield Row.timed("update, 640x480", update, "OpenCV matchTemplate", peer, note)

    unrelated = np.ascontiguousarray(first[::-1])
    start, lost = bench.time(lambda: Tracker(first, x, y), lambda: tracker.update(unrelated))
    yield Row.timed("pick features", start, note=picture.source)
    yield Row.timed("update while lost", lost, note="searches the whole frame")


BENCHMARK = Benchmark("Following a point from frame to frame", run)
