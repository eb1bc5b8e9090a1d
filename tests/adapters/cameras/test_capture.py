import queue
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from payload.adapters.cameras import capture
from payload.adapters.cameras.capture import Camera, CameraState, FaultLimits
from payload.adapters.cameras.source import CameraFault
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.records.frame import Frame
from tests.runtime.waiting import wait_for

LENS = Lens.ideal(64, 48, 1.0)


class Script:
    """A source that gives, raises or hangs on what the test feeds it."""

    def __init__(self, *items):
        self.items, self.closes = queue.Queue(), 0
        self.feed(*items)

    def feed(self, *items):
        for item in items:
            self.items.put(item)

    def read(self, timeout_s):
        try:
            item = self.items.get(timeout=0.005)
        except queue.Empty:
            return None
        if isinstance(item, Exception):
            raise item
        return item() if callable(item) else item

    def close(self):
        self.closes += 1


def noise(t_s, seed=None, size=(48, 64, 3)):
    return Frame(
        0, t_s, np.random.default_rng(t_s if seed is None else seed).integers(0, 255, size, np.uint8)
    )


def watching(script, **limits):
    return closing(Camera(lambda: script, LENS, FaultLimits(**limits)))


def test_only_the_newest_frame_is_given_and_only_once():
    script = Script(noise(1), noise(2), noise(3))
    with watching(script) as camera:
        wait_for(lambda: camera.health.frames == 3)
        frame = camera.newest()
        assert (frame.sequence, frame.exposed_s, camera.health.dropped, camera.health.ok) == (2, 3, 2, True)
        assert camera.newest() is None
    assert script.closes == 1


def test_an_unplugged_camera_is_opened_again_and_numbering_goes_on():
    script = Script(noise(1), CameraFault("unplugged"), OSError("no device"), RuntimeError("driver"))
    with watching(script) as camera:
        wait_for(lambda: camera.health.restarts == 3)
        assert (camera.health.state, camera.health.reason) == (CameraState.FAILED, "driver")
        script.feed(noise(2))
        wait_for(lambda: camera.health.ok)
        assert camera.newest().sequence == 1


def test_a_stamp_from_the_future_is_forgotten_at_the_restart():
    with watching(Script(noise(10**9), noise(1), CameraFault("stalled"), noise(2))) as camera:
        wait_for(lambda: camera.health.frames == 2)
        assert camera.newest().exposed_s == 2


def test_a_silent_camera_is_restarted():
    script = Script(noise(1))
    with watching(script, next_frame_s=0.05) as camera:
        wait_for(lambda: camera.health.restarts)
        assert (camera.health.reason, script.closes) == ("no frame for 0.05 s", 1)


def test_a_thread_that_hangs_in_the_driver_shows_in_the_health(monkeypatch):
    release = threading.Event()
    with watching(Script(noise(1), lambda: release.wait() and None), next_frame_s=0.05) as camera:
        wait_for(lambda: camera.health.state is CameraState.FAILED)
        monkeypatch.setattr(capture, "STUCK_AFTER_S", 0.1)
        wait_for(lambda: camera.health.state is CameraState.STUCK)
        release.set()


def test_repeats_are_dropped_but_blank_pictures_are_not():
    dark = np.zeros((48, 64, 3), np.uint8)
    script = Script(
        noise(1), noise(2, seed=1), noise(1, seed=5), Frame(0, 3, dark), Frame(0, 4, dark), noise(5)
    )
    with watching(script, drop_repeats=True) as camera:
        wait_for(lambda: camera.health.frames + camera.health.repeated == 6)
        assert camera.health.repeated == 2


def test_a_frozen_picture_counts_as_a_failure():
    script = Script()
    script.read = lambda _: noise(time.monotonic(), seed=1)
    with watching(script, next_frame_s=0.05, drop_repeats=True) as camera:
        wait_for(lambda: camera.health.reason == "the picture is frozen")
        assert camera.health.frames == 1


def test_a_plain_rescale_is_brought_to_the_lens_size():
    with watching(Script(noise(1, size=(96, 128, 3)))) as camera:
        assert wait_for(camera.newest).image.shape == (48, 64, 3)


def test_another_shape_is_refused_with_both_sizes():
    with (
        watching(Script(noise(1, size=(36, 64, 3)))) as camera,
        pytest.raises(InputError, match=r"64x36.*64x48"),
    ):
        wait_for(camera.newest)


def test_another_shape_in_flight_is_a_fault_and_does_not_end_the_program():
    with watching(Script(noise(1), noise(2, size=(36, 64, 3)))) as camera:
        wait_for(lambda: "64x36" in camera.health.reason)
        assert camera.newest().exposed_s == 1
