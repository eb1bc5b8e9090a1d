from unittest.mock import Mock

import numpy as np
import pytest

from payload.adapters.cameras.pair import CameraPair
from payload.adapters.cameras.source import CameraFault
from payload.errors import InputError
from payload.records.frame import Frame
from tests.adapters.cameras.opening import opened


def stamped(times, on_delivery=False):
    frames = iter([Frame(0, t, np.zeros((2, 2))) for t in times])
    return lambda: Mock(read=lambda _: next(frames, None), stamps_arrival=on_delivery)


def paired(left, right, fps):
    pair = CameraPair(stamped(left), stamped(right), fps)
    return [(frame.exposed_s, frame.right_exposed_s) for _ in range(30) if (frame := pair.read(0))]


def test_a_lost_frame_does_not_shift_later_pairs():
    pairs = paired([0, 1, 2, 4, 5, 6], [1.1, 2.1, 3.1, 4.1, 6.1], fps=1)
    assert pairs == [(1, 1.1), (2, 2.1), (4, 4.1), (6, 6.1)]


def test_cameras_slower_than_asked_and_out_of_step_still_pair():
    assert paired(range(14), np.arange(14) + 0.5, fps=30)[-1] == (13, 12.5)


def test_two_recordings_pair_by_order_however_late_one_starts():
    pair = CameraPair(stamped([5, 6]), stamped([0, 1]), 1, by_order=True)
    assert [pair.read(0).right_exposed_s for _ in range(2)] == [5, 6]


def test_the_first_camera_is_closed_when_the_other_will_not_open():
    right = Mock()
    with pytest.raises(CameraFault):
        CameraPair(Mock(side_effect=CameraFault), lambda: right, 30)
    right.close.assert_called_once()


def test_one_camera_cannot_be_both():
    with pytest.raises(InputError, match="both csi:0"):
        opened("csi", stereo={"source": "csi:0"})


def delivered_skews_s(left_s, right_s, seed=0):
    """As Argus stamps them: after 20 ms of processing, and up to 7 ms of scheduling. By the left's index."""
    rng = np.random.default_rng(seed)
    late = [
        np.maximum.accumulate(each + 0.02 + rng.uniform(0, 0.007, len(each))) for each in (left_s, right_s)
    ]
    pair = CameraPair(stamped(late[0], True), stamped(late[1], True), 30)
    frames = filter(None, (pair.read(0) for _ in range(2 * len(left_s))))
    return {
        late[0].tolist().index(frame.exposed_s): abs(frame.exposed_s - frame.right_exposed_s)
        for frame in frames
    }


@pytest.mark.parametrize(("true_skew_s", "accepted"), [(0.0, (0.95, 1)), (0.005, (0, 0.03)), (0.015, (0, 0))])
def test_a_pair_stamped_on_delivery_is_judged_by_its_cameras_not_by_scheduling(true_skew_s, accepted):
    exposed_s = np.arange(600) / 30
    skews_s = np.array(list(delivered_skews_s(exposed_s, exposed_s + true_skew_s).values()))
    assert len(skews_s) > 550
    assert accepted[0] <= np.mean(skews_s <= 0.002) <= accepted[1]


def test_a_frame_so_late_that_it_meets_the_next_exposure_is_not_forgiven():
    exposed_s = np.arange(60) / 30
    held_up_s = exposed_s + 0.024 * (np.arange(60) == 40)
    assert delivered_skews_s(held_up_s, exposed_s)[40] > 0.002
