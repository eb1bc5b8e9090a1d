import time
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.adapters.cameras.opening import opened
from tests.runtime.waiting import wait_for


class Webcam:
    """cv2.VideoCapture's V4L2 backend: the position is the buffer's stamp, and grab fails once unplugged."""

    clock_s = staticmethod(time.monotonic)

    def __init__(self, node, backend):
        assert backend == cv2.CAP_V4L2
        self.node, self.values, self.stamps = Path(node), {}, []
        self.opened.append(self)

    def isOpened(self):
        return True

    def set(self, key, value):
        self.values[key] = value
        return True

    def get(self, key):
        return self.stamps[-1] * 1000 if key == cv2.CAP_PROP_POS_MSEC else self.values[key]

    def grab(self):
        self.stamps.append(self.clock_s())
        time.sleep(0.01)
        return self.node.exists()

    def retrieve(self):
        size = self.values[cv2.CAP_PROP_FRAME_HEIGHT], self.values[cv2.CAP_PROP_FRAME_WIDTH], 3
        return True, np.full(size, int(self.node.name[-1]), np.uint8)

    def release(self):
        self.values["released"] = True


@pytest.fixture
def link(tmp_path, monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", Webcam)
    monkeypatch.setattr(Webcam, "opened", [], raising=False)
    (tmp_path / "video0").touch()
    (tmp_path / "usb-camera").symlink_to("video0")
    return tmp_path / "usb-camera"


def test_the_stamp_is_the_buffers_plus_half_the_exposure(link):
    with opened(f"v4l2:{link}", exposure_s=0.002, readout_s=0.03) as camera:
        frame = wait_for(camera.newest)
    (webcam,) = Webcam.opened
    assert frame.exposed_s == pytest.approx(webcam.stamps[frame.sequence] + 0.001, abs=1e-6)
    assert frame.readout_s == 0.03
    assert next(iter(webcam.values.items())) == (cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))


def test_a_stamp_on_another_clock_gives_way_to_the_arrival_time(link, monkeypatch, caplog):
    monkeypatch.setattr(Webcam, "clock_s", staticmethod(time.time))
    started_s = time.monotonic()
    with opened(f"v4l2:{link}") as camera:
        wait_for(lambda: camera.health.frames > 2)
        assert started_s < camera.newest().exposed_s < time.monotonic()
    assert caplog.text.count("arrival times") == 1


def test_a_stable_path_follows_the_camera_to_its_new_number(link):
    with opened(f"v4l2:{link}") as camera:
        wait_for(camera.newest)
        link.resolve().unlink()
        wait_for(lambda: "no camera at" in camera.health.reason)
        link.unlink()
        link.with_name("video2").touch()
        link.symlink_to("video2")
        wait_for(lambda: (frame := camera.newest()) and frame.image[0, 0, 0] == 2)
    assert all(webcam.values["released"] for webcam in Webcam.opened)


def test_opencv_itself_turns_down_what_is_no_camera(tmp_path):
    (tmp_path / "video0").touch()
    with opened(f"v4l2:{tmp_path}/video0") as camera:
        assert "not a camera" in wait_for(lambda: camera.health.reason)
