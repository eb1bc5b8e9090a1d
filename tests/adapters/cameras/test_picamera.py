import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from payload.adapters.cameras.exposure import exposure_limit_s
from payload.adapters.cameras.picamera import PiSource
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.settings import CameraSettings, Settings
from tests.adapters.cameras import fake_picamera2 as fake
from tests.adapters.cameras.opening import opened
from tests.runtime.waiting import wait_for

SUSPENDED_S = 100.0


@pytest.fixture
def pi(monkeypatch):
    def install(**traits):
        library = fake.library(**traits)
        monkeypatch.setitem(sys.modules, "picamera2", library)
        monkeypatch.setitem(sys.modules, "libcamera", fake.libcamera)
        monkeypatch.setattr(time, "clock_gettime", lambda _: time.monotonic() + SUSPENDED_S)
        return library.Picamera2.started

    return install


def test_frames_are_bgr_and_stamped_at_the_first_rows_mid_exposure(pi):
    started = pi()
    with opened("picamera2") as camera:
        wait_for(lambda: camera.health.frames > 10)  # more than there are buffers
        frame = camera.newest()
    assert tuple(frame.image[0, 0]) == fake.SCENE_RGB[::-1]
    read_s = started[0].stamps_ns[frame.sequence] / 1e9 - SUSPENDED_S
    assert frame.exposed_s == pytest.approx(read_s - 0.004, abs=1e-4)
    assert frame.readout_s == pytest.approx(1232 * 18.904e-6, rel=0.03)  # rows times the IMX219's line time


@pytest.mark.parametrize(
    ("size", "settings", "mode"),
    [
        ((640, 480), {}, (1640, 1232)),
        ((640, 480), {"fps": 90}, (1640, 1232)),
        ((640, 480), {"sensor_mode": (640, 480)}, (640, 480)),
        ((1920, 1080), {}, (1640, 1232)),
        ((1920, 1080), {"fps": 15}, (3280, 2464)),
    ],
)
def test_the_view_is_cropped_only_when_that_is_asked_for(pi, size, settings, mode):
    started = pi()
    with opened("picamera2", size, **settings) as camera:
        assert wait_for(camera.newest).image.shape[1::-1] == size
    assert started[0].config["sensor"] == {"output_size": mode, "bit_depth": 10}


@pytest.mark.parametrize(
    ("traits", "settings", "cause"),
    [({}, {"sensor_mode": (800, 600)}, "640x480, 1640x1232"), ({"zoom": 2}, {}, "1640x1230 .* 3280x2460")],
)
def test_an_unknown_mode_or_an_unexpected_crop_is_refused(pi, traits, settings, cause):
    pi(**traits)
    with opened("picamera2", **settings) as camera, pytest.raises(InputError, match=cause):
        wait_for(camera.newest)
    assert not sys.modules["picamera2"].Picamera2.in_use


def test_global_shutter_fixed_focus_and_fixed_exposure(pi):
    started = pi(model="imx296", controls=("AfMode", "LensPosition"))
    with opened("picamera2", exposure_s=0.001, fps=25) as camera:
        assert wait_for(camera.newest).readout_s == 0
    controls = {"FrameDurationLimits": (40_000, 40_000), "ExposureTime": 1000, "AfMode": 0, "LensPosition": 0}
    assert started[0].config["controls"] == controls


def test_a_capture_that_never_ends_is_cancelled_and_the_camera_restarted(pi):
    started = pi()
    with opened("picamera2", frame_deadline_s=0.2) as camera:
        wait_for(camera.newest)
        hung = started[-1]
        hung.hung = True
        wait_for(lambda: started[-1] is not hung and started[-1].stamps_ns and camera.health.ok)
        assert camera.health.restarts


def test_a_pair_starts_its_client_first_and_waits_until_it_is_in_step(pi):
    started = pi()
    with opened("picamera2:0", stereo={"source": "picamera2:1"}) as camera:
        frame = wait_for(camera.newest)
    assert [(pi.number, pi.config["controls"]["SyncMode"]) for pi in started] == [
        (1, "client"),
        (0, "server"),
    ]
    read_s = started[1].stamps_ns[frame.sequence + fake.UNSYNCHRONISED_FRAMES] / 1e9 - SUSPENDED_S
    assert (frame.exposed_s, frame.right_exposed_s) == pytest.approx((read_s - 0.004,) * 2, abs=1e-4)


def test_an_older_libcamera_still_gives_pairs(pi, caplog):
    pi(controls=())
    with opened("picamera2:0", stereo={"source": "picamera2:1"}) as camera:
        assert wait_for(camera.newest).right is not None
    assert "runs free" in caplog.text


def test_a_missing_camera_is_waited_for_and_a_missing_library_is_bad_input(pi, monkeypatch):
    pi()
    with opened("picamera2:2") as camera:
        assert "no Pi camera 2" in wait_for(lambda: camera.health.reason)
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(InputError, match="python3-picamera2"):
        opened("picamera2")


@pytest.mark.parametrize(
    ("sync", "cause", "client_mode"),
    [
        ("no route", "no route", "off"),
        ("not tuned", "rpi.sync", "off"),
        ("unheard", "hears nothing", "client"),
    ],
)
def test_a_pair_that_cannot_synchronise_runs_free_and_says_why(pi, caplog, sync, cause, client_mode):
    started = pi(sync=sync)
    with opened("picamera2:0", stereo={"source": "picamera2:1"}) as camera:
        wait_for(lambda: camera.health.frames > 2 * fake.CONTROL_DELAY_FRAMES)
        assert wait_for(camera.newest).right is not None
        assert not camera.health.restarts
    assert "Pi camera 1 cannot synchronise" in caplog.text
    assert cause in caplog.text
    assert started[0].controls["SyncMode"] == client_mode


def pi_source(**settings):
    return closing(
        PiSource(sys.modules["picamera2"].Picamera2, 0, (64, 48), CameraSettings(**settings), None)
    )


def test_a_busy_camera_costs_no_descriptors(pi):
    pi()
    with pi_source():
        before = len(list(Path("/proc/self/fd").iterdir()))
        for _ in range(50):
            with pytest.raises(RuntimeError):
                pi_source()
        assert len(list(Path("/proc/self/fd").iterdir())) <= before


def test_exposure_follows_the_light_and_passes_its_limit_only_when_the_gain_has_run_out(pi):
    started = pi()
    with pi_source(max_exposure_s=0.002) as source:
        for needed_us, time_us in [
            (170, 170),
            (8000, 2000),
            (170, 170),
            (15_000, 2000),
            (160_000, 20_000),
            (900, 900),
        ]:
            started[0].needed_us = needed_us
            for _ in range(50):
                source.read(1)
            seen = started[0].metadata
            assert seen["ExposureTime"] == pytest.approx(time_us, rel=0.15)
            assert seen["ExposureTime"] * seen["AnalogueGain"] * seen["DigitalGain"] == pytest.approx(
                needed_us, rel=0.01
            )


def test_the_limit_keeps_a_planes_blur_under_two_pixels():
    lens, plane = Lens.ideal(1280, 960, 1.086), {"vehicle": {"kind": "plane", "max_airspeed_m_s": 25}}
    limit_s = exposure_limit_s(Settings(**plane, search={"height_m": 40}), lens)
    assert 0.5 < limit_s * 25 / 40 * lens.focal_px < 1.5
    assert exposure_limit_s(Settings(**plane, camera={"max_exposure_s": 0.02}), lens) == 0.02
