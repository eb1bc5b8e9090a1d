import itertools

import numpy as np
import pytest

from payload.records.frame import Frame
from payload.records.step import Height, HeightSource, VehicleState
from payload.runtime.feature_feeder import FeatureFeeder
from payload.settings import Settings
from payload.sim.workers import LateExecutor

IMAGE = np.zeros((24, 32, 3), np.uint8)


def feed(locate=(), job_s=0.0, height_m=60.0, speed_m_s=16.0, image=IMAGE):
    """Ten seconds at 30 Hz. Returns the sequence numbers that were marked, and the features that came."""
    worker, clock = LateExecutor(job_s), itertools.cycle((0.0, job_s))
    feeder = FeatureFeeder(Settings(locate=dict(locate)), worker, lambda: next(clock))
    height = Height(height_m, 1.0, height_m, HeightSource.TAKE_OFF)
    vehicle = VehicleState(0, 0, 0, (0, 0, -height_m), (speed_m_s, 0, 0), (0, 0, 0), 0, height=height)
    marked, features = [], []
    for step in range(300):
        worker.advance(step / 30)
        features += feeder.collect(step / 30)
        frame = feeder.offer(step / 30, Frame(step, step / 30, image), vehicle)
        marked += [step] * frame.tracked
    return marked, features


def test_each_marked_frame_is_compared_with_the_one_before_at_about_the_set_rate():
    marked, features = feed()
    assert len(marked) == pytest.approx(30, abs=4)
    assert [each.sequence for each in features] == marked[: len(features)]
    assert [each.earlier_sequence for each in features] == [None, *marked][: len(features)]


@pytest.mark.parametrize("budget", [0.1, 0.2])
def test_a_slow_computer_keeps_to_the_budget(budget):
    marked, _ = feed({"texture_budget": budget}, job_s=0.1)
    assert 0.1 * len(marked) / 10 == pytest.approx(budget, rel=0.1)


@pytest.mark.parametrize(
    "given", [{"locate": {"texture_rate_hz": 0}}, {"height_m": 5}, {"speed_m_s": 0.5}, {"image": None}]
)
def test_nothing_is_tracked_when_off_low_hovering_or_without_pixels(given):
    assert feed(**given) == ([], [])


def test_a_failing_tracker_is_reported_once_and_stops_nothing(caplog):
    marked, features = feed(image=np.zeros((24, 32, 2), np.uint8))
    assert len(marked) == pytest.approx(30, abs=4)
    assert features == []
    assert caplog.text.count("cannot be tracked") == 1
