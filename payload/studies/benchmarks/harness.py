"""What a benchmark is given, and what it gives back."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from payload.adapters.formats.photos.ground_photos import list_photos, read_photo
from payload.records.arrays import Image

MIN_ROUNDS = 5
MAX_ROUNDS = 2000
FIELD_BGR = (70, 125, 105)
FIELD_GRAIN_PX = (128, 32, 8, 2)
FIELD_GRAIN_LEVELS = 12


@dataclass(frozen=True)
class BenchTiming:
    median_ms: float
    p99_ms: float

    @classmethod
    def of(cls, samples_s: Sequence[float]) -> "BenchTiming":
        median_ms, p99_ms = np.percentile(samples_s, (50, 99)) * 1000
        return cls(float(median_ms), float(p99_ms))


@dataclass(frozen=True)
class Row:
    label: str
    value: float
    unit: str
    note: str = ""
    p99: float | None = None
    peer_name: str = ""
    peer_value: float | None = None

    @classmethod
    def timed(
        cls,
        label: str,
        ours: BenchTiming,
        peer_name: str = "",
        peer: BenchTiming | None = None,
        note: str = "",
    ) -> "Row":
        return cls(
            label, ours.median_ms, "ms", note, ours.p99_ms, peer_name, peer.median_ms if peer else None
        )

    @classmethod
    def growth(cls, what: str, tenfold_ms: float, plain_ms: float, note: str) -> "Row":
        return cls(f"cost of ten times the {what}", tenfold_ms / plain_ms, "x", note)

    @property
    def speed_ratio(self) -> float | None:
        """How many times as fast as its peer."""
        return self.peer_value / self.value if self.peer_value and self.value else None


@dataclass(frozen=True, eq=False)
class BenchPicture:
    bgr: Image
    source: str


@dataclass(frozen=True)
class Bench:
    image: Path | None = None
    data: Path | None = None
    seconds: float = 1.0  # spent on each comparison

    def time(self, *functions: Callable[[], object], wall: bool = False) -> list[BenchTiming]:
        """Call the functions by turns, so that a busy or throttled machine slows them all alike.

        The clock is this thread's processor time, or with `wall` the real time, for work on several threads.
        """
        clock = time.perf_counter if wall else time.thread_time
        for function in functions:
            function()  # compiles kernels and fills caches
        samples_s: list[list[float]] = [[] for _ in functions]
        deadline_s = time.monotonic() + self.seconds
        for done in range(MAX_ROUNDS):
            if done >= MIN_ROUNDS and time.monotonic() > deadline_s:
                break
            for function, own in zip(functions, samples_s, strict=True):
                start_s = clock()
                function()
                own.append(clock() - start_s)
        return [BenchTiming.of(own) for own in samples_s]

    def picture(self, width: int, height: int) -> BenchPicture:
        """The user's picture, else a photograph from the data folder, else a generated field."""
        path = self.image or next(iter(self.photographs()), None)
        if path is None:
            return BenchPicture(_generated_field(width, height), "a generated field")
        photo = read_photo(path)
        scale = min(photo.shape[1] / width, photo.shape[0] / height)
        crop = photo[: max(1, round(height * scale)), : max(1, round(width * scale))]
        fitted = cv2.resize(
            crop, (width, height), interpolation=cv2.INTER_AREA if scale > 1 else cv2.INTER_LINEAR
        )
        return BenchPicture(fitted, path.name)

    def photographs(self) -> list[Path]:
        """Largest file first, as it has the most detail."""
        return sorted(list_photos(self.data) if self.data else (), key=lambda path: -path.stat().st_size)


@dataclass(frozen=True)
class Benchmark:
    summary: str
    run: Callable[[Bench], Iterable[Row]]


def _generated_field(width: int, height: int) -> Image:
    rng = np.random.default_rng(0)
    field = np.full((height, width, 3), FIELD_BGR, np.float32)
    for grain_px in FIELD_GRAIN_PX:
        grain = rng.standard_normal((height // grain_px + 2, width // grain_px + 2, 4), np.float32)
        field += cv2.resize(FIELD_GRAIN_LEVELS * (grain[..., :1] + grain[..., 1:] / 4), (width, height))
    return field.clip(0, 255).astype(np.uint8)
