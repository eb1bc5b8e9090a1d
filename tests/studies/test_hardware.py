"""The figures, advice and report of `payload check --hardware`."""

import json
from dataclasses import replace

import numpy as np
import pytest

from payload.records.frame import Frame
from payload.runtime.preflight.findings import CheckVerdict, fail, ok
from payload.settings import Settings
from payload.studies.hardware.figures import Figures, stamp_jitter_s
from payload.studies.hardware.judgement import judge
from payload.studies.hardware.report import hardware_report
from payload.studies.hardware.trial import load_tables

GOOD = Figures(60, 30, 30, 0.001, 0.05, 0.0001, 1, 1800, 1799, 0.02, 0, 0.6, 300, 45, 55, False, 3, (), ())


@pytest.mark.parametrize("sigma_s", [0, 0.002])
def test_jitter_is_that_of_the_stamps_whatever_frames_are_lost(sigma_s):
    rng = np.random.default_rng(1)
    exposures = np.flatnonzero(rng.random(3000) > 0.1)  # the driver loses some, unnumbered
    frames = [Frame(n, each / 30 + rng.normal(0, sigma_s), None) for n, each in enumerate(exposures)]
    searched = [frame for frame in frames if rng.random() > 0.2]
    assert stamp_jitter_s(searched) == pytest.approx(1.96 * 2**0.5 * sigma_s, rel=0.15, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "topic", "verdict", "advice"),
    [
        ({"frame_rate_hz": 14.6}, "frame rate", "fail", "camera.fps to 14"),
        ({"stamp_jitter_s": 0.009}, "stamps", "warning", "stamps its exposures"),
        ({"pairs_in_step_share": 0.1}, "pair skew", "fail", "trigger"),
        (
            {"deadlines_met": 1500, "slow_step_s": 0.05},
            "deadlines",
            "fail",
            "video.width; then loop.rate_hz and camera.fps to 16",
        ),
        ({"deadlines_met": 900, "slow_step_s": 0.3}, "deadlines", "fail", "video.width; then camera.width"),
        ({"most_shed": 2}, "deadlines", "warning", "lower video.fps"),
        ({"peak_temperature_c": 74}, "heat", "warning", "heat sink"),
        ({"throttled": True}, "heat", "fail", "power supply"),
    ],
)
def test_each_shortfall_comes_with_what_to_lower(change, topic, verdict, advice):
    settings = Settings(video={"address": "127.0.0.1:5600"})
    assert {found.verdict for _, found in judge(GOOD, settings)} == {CheckVerdict.OK}
    ((named, found),) = [each for each in judge(replace(GOOD, **change), settings) if each[1].fix]
    assert (named, found.verdict.value) == (topic, verdict)
    assert advice in found.fix


def test_a_detector_that_searched_nothing_fails():
    settings = Settings(thermal={"enabled": True}, model={"file": "people.onnx"})
    findings = judge(replace(GOOD, detector_rates_hz=(("model", 0.5),)), settings)
    assert [found.verdict.value for topic, found in findings if topic == "detectors"] == ["fail", "warning"]


PIPELINE = (
    'rtspsrc location=rtsp://admin:hunter2@cam.example/a user-id=alice user-pw="open sesame" ! decodebin'
)
PRIVATE = Settings(
    camera={"source": f"gstreamer:{PIPELINE}", "calibration": "/home/alice/lens.yaml", "fps": 12},
    link={"url": "tcp:base.example:5760", "signing_key_file": "/home/alice/team.key", "attitude_hz": 20},
    video={"address": "10.1.2.3:5600"},
    guidance={"enabled": True, "rc_channel": 7},
    search={"area": "/home/alice/area.kml", "last_known_deg": (47.123, 8.456), "last_known_sigma_m": 50},
    approach={"site": (47.123, 8.456)},
    downlink={"name": "Rescue Seven"},
)


def test_the_trial_is_given_neither_the_real_link_nor_any_position():
    tables = load_tables(PRIVATE)
    assert (tables["link"], tables["approach"]) == ({"attitude_hz": 20}, {})
    assert not {"guidance", "search", "terrain"} & set(tables)


def test_the_report_keeps_the_figures_and_hides_what_messages_quote():
    findings = [
        ("camera", fail(f"{PRIVATE.camera.source}: no frame came", "try the pipeline")),
        ("camera", fail('could not set property "user-pw" to "open sesame" for alice', "see /home/alice/x")),
        ("link", ok("copter 1 on tcp:base.example:5760, as on /dev/ttyAMA0")),
        ("video", ok("works, for 640x480 to 10.1.2.3:5600")),
        ("terrain", ok("N47E008.hgt covers home at 47.123, 8.456")),
    ]
    report = hardware_report(PRIVATE, findings, replace(GOOD, problems=(f"camera: {PIPELINE}",)), True)
    text = json.dumps(report)
    secrets = ("hunter2", "sesame", "alice", "example", "10.1.2.3", "47.12", "N47", "Rescue", "team.key")
    assert [secret for secret in secrets if secret in text] == []
    assert all(kept in text for kept in ("no frame came", "/dev/ttyAMA0", "640x480"))
    assert report["settings"]["camera"] == {"source": "gstreamer", "calibration": "<hidden>", "fps": 12}
    assert report["figures"]["deadlines_met"] == 1799
