"""Stereo matching beside OpenCV's SGBM, and the whole way from a pair to a verdict."""

import math
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.settings.landing import LandingSettings
from payload.sim.world import Box, Scene, SceneSettings
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.stereo_views import RIG, frame_of, hover_pose
from payload.vision.landing import assess_site
from payload.vision.stereo import RangeMap, StereoRanger, disparity

# Middlebury's folder: left, right and truth, the truth's scale, and the disparities searched.
MIDDLEBURY = {
    "tsukuba": (("imL", "imR", "groundtruth"), 16, 16),
    "venus": (("imL", "imR", "groundtruth"), 8, 32),
    "teddy": (("imL", "imR", "groundtruth"), 4, 64),
    "cones": (("imL", "imR", "groundtruth"), 4, 64),
    "cloth3": (("view1", "view5", "disp1"), 2, 96),
}
WRONG_PX = 2.0
HEIGHT_M, TILT_DEG = 12.0, 30.0


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    left: Image
    right: Image
    disparities: int
    truth_px: Array | None = None  # 0 where unknown

    def ours(self, threads: int = 1) -> Array:
        return disparity(self.left, self.right, self.disparities, threads=threads)

    def sgbm(self, mode: int) -> Callable[[], Array]:
        """With the penalties that OpenCV's manual gives for a 5 px block, and all its checks on."""
        matcher = cv2.StereoSGBM.create(
            0, self.disparities, 5, P1=200, P2=800,
            disp12MaxDiff=1, uniquenessRatio=10, speckleWindowSize=100, speckleRange=2, mode=mode,
        )  # fmt: skip
        return partial(matcher.compute, self.left, self.right)

    def bad_percent(self, found_px: Array) -> float:
        """Of the pixels with a known disparity: wrong by more than WRONG_PX, or missing."""
        assert self.truth_px is not None
        good = (np.abs(found_px - self.truth_px) <= WRONG_PX) & (found_px >= 0)
        return 100 * (1 - float(good[self.truth_px > 0].mean()))


def middlebury_pairs(data: Path) -> list[Sample]:
    samples = []
    for name, (files, scale, disparities) in MIDDLEBURY.items():
        paths = [data / "stereo" / "pairs" / name / f"{file}.png" for file in files]
        images = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths if path.is_file()]
        if len(read := [image for image in images if image is not None]) == len(files):
            samples.append(Sample(name, read[0], read[1], disparities, read[2] / scale))
    return samples


def _beside_sgbm(bench: Bench, sample: Sample) -> Row:
    ours, peer = bench.time(sample.ours, sample.sgbm(cv2.STEREO_SGBM_MODE_SGBM_3WAY))
    note = f"{sample.left.shape[1]}x{sample.left.shape[0]}, {sample.disparities} disparities"
    return Row.timed(f"disparity, {sample.name}", ours, "SGBM 3-way", peer, note)


def _middlebury_rows(bench: Bench, samples: list[Sample]) -> Iterator[Row]:
    rows = [_beside_sgbm(bench, sample) for sample in samples]
    yield from rows
    ours_ms, peer_ms = sum(row.value for row in rows), sum(row.peer_value or 0 for row in rows)
    yield Row("disparity, all Middlebury pairs", ours_ms, "ms", peer_name="SGBM 3-way", peer_value=peer_ms)
    note = f"mean of {len(samples)} pairs, occlusions included"
    label = f"wrong by {WRONG_PX:g} px or missing"
    yield Row(label, float(np.mean([sample.bad_percent(sample.ours()) for sample in samples])), "%", note)
    for name, mode in (("SGBM", cv2.STEREO_SGBM_MODE_SGBM), ("SGBM 3-way", cv2.STEREO_SGBM_MODE_SGBM_3WAY)):
        bad = [sample.bad_percent(sample.sgbm(mode)() / 16) for sample in samples]
        yield Row(f"{label}, {name}", float(np.mean(bad)), "%")


def _peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(bench: Bench) -> Iterator[Row]:
    if samples := middlebury_pairs(bench.data) if bench.data else []:
        yield from _middlebury_rows(bench, samples)

    rng = np.random.default_rng(0)
    pose = hover_pose(HEIGHT_M, TILT_DEG, rng)
    boxes = [
        Box(north_m=north, east_m=east, size_m=(0.6, 0.6, 0.4))
        for north, east in rng.uniform(-16, 16, (150, 2))
    ]
    frame = frame_of(Scene(SceneSettings(boxes=boxes)), pose, rng)
    assert frame.image is not None and frame.right is not None
    left, right = (cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) for image in (frame.image, frame.right))
    rendered = Sample("rendered boxes", left, right, 64)
    yield _beside_sgbm(bench, rendered)
    two, one = bench.time(partial(rendered.ours, 2), rendered.ours, wall=True)
    yield Row.timed("disparity, two threads", two, "one thread", one, "wall time: needs two idle cores")
    size = tuple(round(side * math.sqrt(10)) for side in left.shape[::-1])
    large = Sample("", cv2.resize(left, size), cv2.resize(right, size), rendered.disparities)
    tenfold, plain = bench.time(large.ours, rendered.ours)
    yield Row.growth(
        "pixels", tenfold.median_ms, plain.median_ms, "disparity, 640x480 to {}x{}".format(*size)
    )

    ranger, limits = StereoRanger(RIG), LandingSettings()

    def to_verdict() -> None:
        range_map = ranger.measure(frame, pose.ned_from_camera, HEIGHT_M)
        assert isinstance(range_map, RangeMap)
        assess_site(range_map, pose.ned_from_camera, limits)

    ranging, whole = bench.time(partial(ranger.measure, frame, pose.ned_from_camera, HEIGHT_M), to_verdict)
    yield Row.timed("pair to range map", ranging, note=f"640x480 from {HEIGHT_M:g} m, tilted {TILT_DEG:g}°")
    yield Row.timed("pair to verdict", whole)
    yield Row(
        "pair to verdict, peak memory", _peak_mb(to_verdict), "MB", "its arrays, beyond the loaded program"
    )


BENCHMARK = Benchmark("Stereo matching beside OpenCV's SGBM, and a pair to a landing verdict", run)
