"""Stereo matching beside OpenCV's SGBM, and the whole way from a pair to a verdict."""

import math
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.settings.landing import LandingSettings
from payload.sim.world import Box, Scene, SceneSettings
from payload.studies.benchmarks.harness import Bench, Benchmark, Row
from payload.studies.support.plain_pairs import plain_pair
from payload.studies.support.stereo_pairs import (
    FASTEST_SGBM,
    SGBM_SETUPS,
    Sample,
    SgbmSetup,
    middlebury_pairs,
)
from payload.studies.support.stereo_views import RIG, frame_of, hover_pose
from payload.vision.landing import assess_site
from payload.vision.stereo import RangeMap, StereoRanger
from payload.vision.stereo.alignment import realign

PLAIN_SEEDS = range(1000, 1010)
WRONG_LIMITS_PX = (2.0, 1.0)
HEIGHT_M, TILT_DEG, FLEX_DEG = 12.0, 30.0, 0.3


def _beside_sgbm(bench: Bench, sample: Sample) -> Row:
    ours, peer = bench.time(sample.ours, sample.sgbm(FASTEST_SGBM))
    note = f"{sample.left.shape[1]}x{sample.left.shape[0]}, {sample.disparities} disparities"
    return Row.timed(f"disparity, {sample.name}", ours, "SGBM 3-way", peer, note)


def _middlebury_rows(bench: Bench, samples: list[Sample]) -> Iterator[Row]:
    rows = [_beside_sgbm(bench, sample) for sample in samples]
    yield from rows
    ours_ms, peer_ms = sum(row.value for row in rows), sum(row.peer_value or 0 for row in rows)
    yield Row("disparity, all Middlebury pairs", ours_ms, "ms", peer_name="SGBM 3-way", peer_value=peer_ms)
    scores = np.array([_scores(sample) for sample in samples])
    for sample, own in zip(samples, scores, strict=True):
        yield from _score_rows(sample.name, own)
    yield from _score_rows("mean", scores.mean(axis=0))


def _score_rows(name: str, scores: Array) -> Iterator[Row]:
    for wrong_px, (ours, advised, best) in zip(WRONG_LIMITS_PX, scores, strict=True):
        note = f"SGBM {advised:.2f} as its manual advises, {best:.2f} at best"
        yield Row(f"wrong by {wrong_px:g} px or missing, {name}", float(ours), "%", note)


def _scores(sample: Sample) -> list[tuple[float, float, float]]:
    """For each limit: ours, SGBM's as advised, and SGBM's with whichever set-up suits this pair best."""
    found = [sample.ours(), *(sample.sgbm(setup)() / 16 for setup in (SgbmSetup(), *SGBM_SETUPS))]
    bad = [[sample.bad_percent(one, wrong_px) for one in found] for wrong_px in WRONG_LIMITS_PX]
    return [(ours, peers[0], min(peers)) for ours, *peers in bad]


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
        faint = np.mean([_scores(plain_pair(seed)) for seed in PLAIN_SEEDS], axis=0)
        yield from _score_rows(f"{len(PLAIN_SEEDS)} rendered pairs with little texture", faint)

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

    yield from _verdict_rows(bench, frame, pose.ned_from_camera, rendered)


def _verdict_rows(bench: Bench, frame: Frame, ned_from_camera: Array, pair: Sample) -> Iterator[Row]:
    """The rig is flexed, so that the right image must be realigned as well as measured."""
    flexed = replace(frame, right=realign(pair.right, np.radians([*[FLEX_DEG] * 3, 0]), RIG.left))
    to_range_map = partial(StereoRanger(RIG).measure, flexed, ned_from_camera, HEIGHT_M)

    def to_verdict() -> None:
        range_map = to_range_map()
        assert isinstance(range_map, RangeMap)
        assess_site(range_map, ned_from_camera, LandingSettings())

    matching, ranging, whole = bench.time(pair.ours, to_range_map, to_verdict)
    note = f"640x480 from {HEIGHT_M:g} m, tilted {TILT_DEG:g}°, the rig off by {FLEX_DEG:g}°"
    yield Row.timed("pair to range map", ranging, note=note)
    yield Row.timed("pair to verdict", whole)
    note = f"beside {matching.median_ms:.1f} ms for `disparity`"
    yield Row("pair to verdict, over the matching alone", whole.median_ms / matching.median_ms, "x", note)
    yield Row(
        "pair to verdict, peak memory", _peak_mb(to_verdict), "MB", "its arrays, beyond the loaded program"
    )


BENCHMARK = Benchmark("Stereo matching beside OpenCV's SGBM, and a pair to a landing verdict", run)
