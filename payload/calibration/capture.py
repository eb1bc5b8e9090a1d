"""Takes pictures of a board with the aircraft's own camera, in the mode, crop and focus used in flight."""

import math
import time
from collections.abc import Iterator
from enum import Enum
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.cameras import Camera, CameraState
from payload.adapters.files import write_atomically
from payload.calibration.boards import Board, find_board
from payload.errors import InputError
from payload.records.arrays import Array, Image
from payload.records.frame import Frame

POLL_S = 0.01
SILENCE_S = 20.0  # a pair of Pi cameras takes some seconds to fall into step
LOOK_EVERY_S = 0.3
STILL_SHARE = 0.005  # of the picture's width, from one look to the next: a moving board is blurred and skewed
NEW_SHARE = 0.04  # the same, from every board that was kept


class CaptureOutcome(Enum):
    NO_BOARD = "no whole board is in view"
    ONE_VIEW = "only one camera sees the whole board"
    MOVING = "hold it still"
    SEEN_BEFORE = "move it, or tilt it another way"
    KEPT = "kept"


class BoardCollector:
    """Keeps the frames in which the board is whole, still and somewhere new."""

    def __init__(self, board: Board, folder: Path) -> None:
        self._board, self._folder = board, folder
        self._kept: list[Array] = []
        self._last: Array | None = None

    @property
    def count(self) -> int:
        return len(self._kept)

    def offer(self, frame: Frame) -> CaptureOutcome:
        images = [image for image in (frame.image, frame.right) if image is not None]
        boards = [pixels for image in images if (pixels := find_board(image, self._board)) is not None]
        if len(boards) < len(images):
            self._last = None
            return CaptureOutcome.ONE_VIEW if boards else CaptureOutcome.NO_BOARD
        last, self._last, width = self._last, boards[0], images[0].shape[1]
        if any(self._apart_px(boards[0], kept) < NEW_SHARE * width for kept in self._kept):
            return CaptureOutcome.SEEN_BEFORE
        if last is None or self._apart_px(boards[0], last) > STILL_SHARE * width:
            return CaptureOutcome.MOVING
        self._kept.append(boards[0])
        self._save(images)
        return CaptureOutcome.KEPT

    def _apart_px(self, one: Array, other: Array) -> float:
        return min(float(np.linalg.norm(each - other, axis=1).mean()) for each in self._board.orderings(one))

    def _save(self, images: list[Image]) -> None:
        for name, image in zip(("left", "right") if len(images) > 1 else ("board",), images, strict=True):
            path = self._folder / f"{name}{self.count:03d}.png"
            write_atomically(path, cv2.imencode(".png", image)[1].tobytes())


def looks_of(camera: Camera) -> Iterator[Frame]:
    """A few frames a second, until a recording ends."""
    heard_s, looked_s = time.monotonic(), -math.inf
    while camera.health.state is not CameraState.ENDED:
        if frame := camera.newest():
            if abs(frame.exposed_s - looked_s) >= LOOK_EVERY_S:
                looked_s = frame.exposed_s
                yield frame
            heard_s = time.monotonic()
        elif time.monotonic() - heard_s > SILENCE_S:
            raise InputError(
                f"the camera gives no frames ({camera.health.reason or 'it is silent'}); "
                "stop the service if it is running, and try `payload check`"
            )
        time.sleep(POLL_S)
