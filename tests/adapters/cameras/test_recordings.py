import time
from contextlib import closing

import cv2
import numpy as np
import pytest

from payload.adapters.cameras import CameraState, recordings
from payload.adapters.cameras.recordings import Playback
from payload.adapters.cameras.source import EndOfFrames
from payload.errors import InputError
from payload.settings.camera import CameraSettings
from tests.adapters.cameras.opening import opened
from tests.runtime.waiting import wait_for


@pytest.fixture(autouse=True)
def never_late(monkeypatch):
    monkeypatch.setattr(recordings, "MAX_LATE_S", 1000)


def grey(level, width=64):
    return np.full((48, width, 3), level, np.uint8)


def played(path, count, **settings):
    with closing(Playback(path, CameraSettings(**settings))) as source:
        frames = []
        for _ in range(count):
            frames.append(wait_for(lambda: source.read(0.01)))
            assert frames[-1].exposed_s <= time.monotonic()
        if not settings.get("loop_file"):
            with pytest.raises(EndOfFrames):
                source.read(0.01)
    return [int(frame.image[0, 0, 0]) for frame in frames], np.diff([frame.exposed_s for frame in frames])


def test_a_video_keeps_its_own_rate(tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "a.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 50, (64, 48))
    for level in (0, 100, 200):
        writer.write(grey(level))
    writer.release()
    levels, gaps = played(tmp_path / "a.avi", 3)
    assert levels == pytest.approx([0, 100, 200], abs=4)
    assert gaps == pytest.approx([0.02, 0.02], abs=1e-6)


def test_a_folder_is_timed_by_its_names(tmp_path):
    for level, hundredths in enumerate(["10", "12", "19"]):
        cv2.imwrite(str(tmp_path / f"20180805003912{hundredths}Z.png"), grey(level))
    levels, gaps = played(tmp_path, 3)
    assert levels == [0, 1, 2]
    assert gaps == pytest.approx([0.02, 0.07], abs=1e-5)


def test_numbered_pictures_loop_in_order_without_the_damaged_one(tmp_path, caplog):
    for number in (9, 10, 12):
        cv2.imwrite(str(tmp_path / f"frame{number}.PNG"), grey(number))
    (tmp_path / "frame11.png").write_bytes(b"\x89PNG")
    (tmp_path / "notes.txt").write_text("")
    levels, gaps = played(tmp_path, 7, fps=100, loop_file=True)
    assert levels == [9, 10, 12, 9, 10, 12, 9]
    assert gaps == pytest.approx([0.01] * 6, abs=1e-6)
    assert caplog.text.count("frame11.png") == 1


def test_a_side_by_side_picture_is_split_and_the_end_is_reported(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), np.hstack([grey(10), grey(20)]))
    with opened(f"file:{tmp_path}", stereo={"side_by_side": True}) as camera:
        wait_for(lambda: camera.health.state is CameraState.ENDED)
        frame = camera.newest()
    np.testing.assert_array_equal([frame.image, frame.right], [grey(10), grey(20)])


def test_a_missing_or_unreadable_recording_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no video or folder"):
        opened(f"file:{tmp_path}/a.mp4")
    (tmp_path / "a.mp4").write_text("not a video")
    with opened(f"file:{tmp_path}/a.mp4") as camera, pytest.raises(InputError, match="no frames"):
        wait_for(camera.newest)
