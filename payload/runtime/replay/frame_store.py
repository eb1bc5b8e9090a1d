"""What the adjustment keeps of each frame, in a temporary file, so that a long flight needs little memory."""

import io
import tempfile
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.ground_features import Features, find_features, shrunk, working_scale

MAX_WAITING = 2
JPEG_QUALITY = 90


class FrameStore:
    """Features are found beside the replay's own work, on a shrunk copy of the frame."""

    def __init__(self, finds_features: bool, picture_width_px: int | None = None) -> None:
        """Pictures are kept at the size that features are found at, unless a width is given."""
        self._finds_features, self._picture_width_px = finds_features, picture_width_px
        self._file = tempfile.TemporaryFile(prefix="payload-")  # noqa: SIM115 - until `close`
        self._worker = ThreadPoolExecutor(1, "features")
        self._waiting: deque[Future[None]] = deque()
        self._starts: dict[int, int] = {}
        self.features = lru_cache(maxsize=32)(self._features)

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
        self._file.close()

    def add(self, sequence: int, image: Image, frame_size: tuple[int, int]) -> None:
        """`image` may be a shrunk copy of a frame of that width and height."""
        self._wait(MAX_WAITING - 1)
        image = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image
        small = picture = shrunk(image, working_scale(*image.shape[1::-1]))
        if self._picture_width_px:
            picture = shrunk(image, max(image.shape[1] / self._picture_width_px, 1.0))
        self._waiting.append(self._worker.submit(self._store, sequence, small, picture, frame_size))

    def _wait(self, until_left: int = 0) -> None:
        while len(self._waiting) > until_left:
            self._waiting.popleft().result()

    def _store(self, sequence: int, small: Image, picture: Image, frame_size: tuple[int, int]) -> None:
        arrays = [cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]]
        if self._finds_features:
            found = find_features(small, frame_size)
            arrays += [found.pixels, found.descriptors]
        self._starts[sequence] = self._file.seek(0, io.SEEK_END)
        for array in arrays:
            np.save(self._file, array)

    @property
    def sequences(self) -> list[int]:
        self._wait()
        return list(self._starts)

    def _read(self, sequence: int, count: int) -> list[Array]:
        self._wait()
        self._file.seek(self._starts[sequence])
        return [np.load(self._file) for _ in range(count)]

    def picture(self, sequence: int) -> Image:
        picture = cv2.imdecode(self._read(sequence, 1)[0], cv2.IMREAD_COLOR)
        assert picture is not None
        return picture

    def _features(self, sequence: int) -> Features:
        return Features(*self._read(sequence, 3)[1:])
