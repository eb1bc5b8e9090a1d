import logging
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from payload.adapters.flight_log.layout import Event, Timing
from payload.adapters.flight_log.recorder import Recorder
from payload.cli.commands import report
from payload.coordinates import degrees_and_minutes
from payload.geometry.ellipse import Ellipse
from payload.ground.report import write_report
from payload.ground.report.coverage import covered_area_m2
from payload.ground.report.thinned import Thinned
from payload.records.frame import Blob, Frame
from payload.records.requests import Land, SiteReport, StatusText
from payload.records.step import StepResult, TaskStatus, VehicleState
from payload.records.targets import Biases, Outcome, Sighting, Skip, Target
from payload.settings import Settings

MARKUP = '<script>alert("$x^{$")</script>{{ 7 * 7 }}'
COVARIANCE = ((4.0, 0.0), (0.0, 1.0))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def hover(index):
    """Over one place at 100 m. The target is first seen as track 900, and confirmed as target 1."""
    now_s = float(index)
    vehicle = VehicleState(now_s, 47.0, 8.0, (0, 0, -500), (0, 0, 0), (0, 0, 0), 400)
    blob, thumbnail = Blob(MARKUP, 5, 5, 9, 3, 3), np.full((8, 8, 3), index, np.uint8)
    seen = Sighting(index, now_s, blob, Outcome.FUSED, 47.0, 8.0, target_id=900, thumbnail=thumbnail)
    target = Target(1, MARKUP, True, 5, 47.0, 8.0, 400, (0, 0), COVARIANCE, 0, now_s, aliases=(900,))
    return StepResult(
        now_s,
        vehicle,
        sightings=(seen,) if index < 2 else (),
        skipped=((index, Skip.NO_POSITION),) if index == 5 else (),
        targets=(target,) if index > 2 else (),
        biases=Biases((0.1, 0, 0), (0.01,) * 3, 0.43, 0.02, 0, 0.01, 2, 1),
        requests=(StatusText(now_s, MARKUP),),
        withheld=((Land(now_s), "outside the fence"),),
        tasks=(
            TaskStatus("landing", "idle" if index < 4 else "descending", (("height_m", 30.0),), ((47, 8),)),
        ),
    )


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "<b>flight.mcap"
    recorder = Recorder(path, Settings(camera={"hfov_deg": 90}), "run", (1280, 960))
    recorder.note(Event(0.0, logging.ERROR, "camera: unplugged"))
    for index in range(10):
        recorder.record(hover(index), Frame(index, index, None), timing=Timing(0.05 if index == 3 else 0.002))
    recorder.close()
    path.write_bytes(path.read_bytes()[:-2000])
    write_report(path, path.with_suffix(".html"), truth=[(0.0, 0.0), (47.0 + 3 / 111_171, 8.0)])
    return Page(path.with_suffix(".html"))


def test_it_needs_no_network_and_outside_text_stays_text(page):
    assert all(link.startswith(("data:image/", "#")) for link in page.links)
    assert "script" not in page.tags
    assert page.text.count(MARKUP) == 2 and "<b>flight.mcap" in page.text


def test_finds_come_first_with_their_pictures_and_uncertainty(page):
    order = [
        "1 confirmed find",
        "47.0000000, 8.0000000",
        "4.9 m along 000°, 2.4 m across",
        "True error3.00 m",
    ]
    order += ["Map", "Uncertainty over time", "+5.7 ± 1.1", "+430 ± 40", "90.00% met their deadline"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert sum(link.startswith("data:image/png") for link in page.links) == 2
    assert "about 3.0 ha" in page.text  # 200 m by 150 m


def test_faults_are_listed_once_with_a_count(page):
    for words in (
        "camera: unplugged",
        "Land withheld: outside the fence (10 times)",
        "1 of 10 frames were skipped",
        "landing: descending, height 30.0 m",
    ):
        assert page.text.count(words) == 1


def test_a_flight_in_which_nothing_worked_says_so(tmp_path):
    recorder = Recorder(tmp_path / "a.mcap", Settings(), "run", (1280, 960))
    recorder.record(StepResult(5.0))
    recorder.close()
    write_report(recorder.path, tmp_path / "a.html")
    text = Page(tmp_path / "a.html").text
    assert all(words in text for words in ("No confirmed finds", "No frames arrived", "never known"))


def test_steps_without_a_frame_are_not_reported_missing(tmp_path):
    recorder = Recorder(tmp_path / "a.mcap", Settings(), "run", (1280, 960))
    for index in range(3):
        recorder.record(StepResult(float(index)))
    recorder.record(StepResult(3.0), Frame(0, 3.0, None))
    recorder.close()
    write_report(recorder.path, tmp_path / "a.html")
    assert "missing from the log" not in Page(tmp_path / "a.html").text


def test_overlapping_footprints_count_once():
    square = np.array([[0, 0], [10, 0], [10, 10], [0, 10.0]])
    assert covered_area_m2([square, square + 5]) == pytest.approx(175, rel=0.01)


def test_thinning_is_even_and_keeps_both_ends():
    thinned = Thinned(10)
    for number in range(1000):
        thinned.add(number)
    assert thinned.items == [*range(0, 1000, 128), 999]


def test_the_ellipse_holds_95_percent_of_samples():
    covariance = ((5.0, -3.0), (-3.0, 4.0))
    ellipse = Ellipse.holding_95(covariance)
    north, east = np.random.default_rng(0).multivariate_normal((0, 0), covariance, 40_000).T
    turned = (north + 1j * east) * np.exp(-1j * np.radians(ellipse.bearing_deg))
    inside = np.hypot(turned.real / ellipse.major_m, turned.imag / ellipse.minor_m) < 1
    assert inside.mean() == pytest.approx(0.95, abs=0.005)


def test_minutes_carry_into_degrees():
    assert degrees_and_minutes(-35.99999999, 8.5) == "36°00.0000'S 008°30.0000'E"


def test_the_command_takes_a_logs_folder_and_heads_a_simulated_landing_with_its_last_verdict(tmp_path):
    recorder = Recorder(tmp_path / "sim.mcap", Settings(), "sim", (1280, 960))
    for index, verdict in enumerate(("provisional", "safe")):
        recorder.record(StepResult(index, requests=(SiteReport(index, verdict, "why", b"", b""),)))
    recorder.close()
    report.command(tmp_path)
    assert "Landing site: safe sim.mcap (a simulated flight)" in Page(tmp_path / "sim.html").text
