import ctypes.util
import os
import signal
import time
from contextlib import closing

import numpy as np
import pytest

from payload.adapters.cameras import gstreamer
from payload.adapters.cameras.gstreamer import GStreamerSource, bgr_from_padded_rows, jetson_pipeline
from payload.errors import InputError
from payload.settings.camera import CameraSettings
from tests.adapters.cameras.opening import opened
from tests.needs import lacking
from tests.runtime.waiting import wait_for


@pytest.fixture(scope="module")
def installed():
    if not ctypes.util.find_library("gstapp-1.0"):
        lacking("needs GStreamer: apt install gstreamer1.0-plugins-base")


def pattern(options, caps="width=64,height=48"):
    return f"videotestsrc is-live=true {options} ! video/x-raw,framerate=20/1,{caps}"


@pytest.mark.parametrize("layout", ["BGR", "RGB", "I420", "NV12"])
def test_colours_and_rows_are_right_at_a_width_that_needs_padding(installed, layout):
    with opened("gstreamer:" + pattern("", f"format={layout},width=142,height=90"), (142, 90)) as camera:
        image = wait_for(camera.newest).image
    yellow_red_blue = [(0, 255, 255), (0, 0, 255), (255, 0, 0)]
    for row in (2, 50):
        np.testing.assert_allclose(image[row, [30, 110, 130]], yellow_red_blue, atol=8)


def test_stamps_are_the_buffers_and_not_the_arrivals(installed):
    started_s = time.monotonic()
    late = pattern("pattern=snow") + " ! identity sleep-time=150000"
    with closing(GStreamerSource(late, CameraSettings())) as source:
        stamps = []
        for _ in range(2):
            stamps.append(wait_for(lambda: source.read(0.1)).exposed_s)
            assert started_s < stamps[-1] < time.monotonic() - 0.15
    frames = (stamps[1] - stamps[0]) * 20
    assert frames == pytest.approx(round(frames), abs=1e-4)


def test_two_pipelines_make_a_pair(installed):
    left, right = (f"gstreamer:{pattern(f'pattern={colour}')}" for colour in ("red", "blue"))
    with opened(left, stereo={"source": right}, fps=20) as camera:
        frame = wait_for(camera.newest)
    assert (frame.image[0, 0].argmax(), frame.right[0, 0].argmax()) == (2, 0)
    assert frame.right_exposed_s == pytest.approx(frame.exposed_s, abs=0.031)


def test_a_hung_pipeline_is_killed_on_closing(installed, monkeypatch):
    monkeypatch.setattr(gstreamer, "STOP_WAIT_S", 0.2)
    with closing(GStreamerSource(pattern("pattern=snow"), CameraSettings())) as source:
        wait_for(lambda: source.read(0.1))
        os.kill(source._process.pid, signal.SIGSTOP)
    assert source._process.returncode == -signal.SIGKILL


def test_a_pipeline_that_ends_is_started_again(installed):
    with opened("gstreamer:" + pattern("pattern=snow num-buffers=2"), drop_repeats=False) as camera:
        wait_for(lambda: camera.health.frames > 2)
        assert camera.health.restarts


def test_a_failing_element_gives_its_own_message(installed, tmp_path):
    with opened(f"gstreamer:filesrc location={tmp_path}/none") as camera:
        assert "not found" in wait_for(lambda: camera.health.reason)


def test_a_mistyped_pipeline_is_refused_and_no_shell_sees_it(installed, tmp_path):
    with (
        opened(f"gstreamer:videotestsrk; touch {tmp_path}/ran") as camera,
        pytest.raises(InputError, match="GStreamer: "),
    ):
        wait_for(camera.newest)
    assert not (tmp_path / "ran").exists()


def test_the_jetson_pipeline_runs_with_its_two_nvidia_elements_replaced(installed):
    settings = CameraSettings(fps=29.97, sensor_mode=(128, 96), exposure_s=0.001)
    source, rest = jetson_pipeline(1, (64, 48), settings).split(" ! ", 1)
    assert source == 'nvarguscamerasrc sensor-id=1 exposuretimerange="1000000 1000000"'
    rest = rest.replace("(memory:NVMM)", "").replace("nvvidconv", "videoconvert ! videoscale")
    with opened(f"gstreamer:videotestsrc is-live=true ! {rest}") as camera:
        assert wait_for(camera.newest).image.shape == (48, 64, 3)


def test_padding_from_a_hardware_converter_is_cut_off():
    padded = np.random.default_rng(0).integers(0, 255, (6, 16, 4), np.uint8)
    np.testing.assert_array_equal(bgr_from_padded_rows(bytearray(padded), 10, 6), padded[:, :10, :3])


def test_argus_exposes_automatically_under_the_limit_and_its_stamps_count_as_arrivals():
    pipeline = jetson_pipeline(0, (64, 48), CameraSettings(max_exposure_s=0.002))
    assert 'exposuretimerange="34000 2000000"' in pipeline
    with closing(GStreamerSource(pipeline, CameraSettings())) as source:
        assert source.stamps_arrival
