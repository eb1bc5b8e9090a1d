import json

import numpy as np
import pytest
import rasterio
import rasterio.warp

from payload.adapters.flight_log import layout
from payload.adapters.flight_log.adjusted import logged_ties
from payload.adapters.flight_log.reader import FlightLog
from payload.cli.commands import calibrate
from payload.cli.flights import open_flight
from payload.errors import InputError
from payload.ground.report import write_report
from payload.pipeline import Pipeline
from payload.runtime.outputs import Outputs
from payload.runtime.replay.player import play
from tests.runtime import textured_pass as flight
from tests.runtime.straight_pass import miss_m


def replay(source, out, **options):
    with open_flight(source, None) as recording:
        return play(recording, out, lambda _: None, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return flight.write_folder(tmp_path_factory.mktemp("textured"))


@pytest.fixture(scope="module")
def adjusted(folder, tmp_path_factory):
    return replay(folder, tmp_path_factory.mktemp("adjusted"), write_mosaic=True)


def test_a_folder_is_adjusted_despite_text_printed_on_its_frames(adjusted):
    (target,) = adjusted.targets
    assert adjusted.adjustment_summary.startswith("Adjusted 18 of 18 frames")
    assert target.confirmed and miss_m(target.lat_deg, target.lon_deg, flight.MARKER) < 0.3


def test_its_log_replays_to_the_same_targets(adjusted, tmp_path):
    assert replay(adjusted.log_path, tmp_path).targets == adjusted.targets


@pytest.fixture(scope="module")
def flown(folder, tmp_path_factory):
    """A log and its targets, as the aircraft would leave them."""
    with open_flight(folder, None) as recording:
        pipeline = Pipeline(recording.settings, recording.assets)
        with Outputs(tmp_path_factory.mktemp("flown"), "run", recording.settings, pipeline) as outputs:
            for step in recording.steps:
                outputs.record(
                    pipeline.step(step.now_s, step.frame, step.telemetry), step.frame, step.telemetry
                )
            return outputs.log_path, outputs.finish(step.now_s)


def test_a_flights_own_log_gets_a_mosaic_from_its_logged_poses(flown, tmp_path, monkeypatch):
    for whole_flight_s in (240.0, 1.0):
        monkeypatch.setattr("payload.ground.report.backdrop.WHOLE_FLIGHT_S", whole_flight_s)
        write_report(flown[0], tmp_path / "report.html")
        assert "laid by their logged poses" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_log_is_adjusted_only_when_asked(flown, tmp_path):
    log_path, targets = flown
    same = replay(log_path, tmp_path / "same")
    assert same.targets == targets and same.adjustment_summary is None
    asked = replay(log_path, tmp_path / "asked", adjust=True)
    assert asked.adjustment_summary.startswith("Adjusted 18")
    assert miss_m(asked.targets[0].lat_deg, asked.targets[0].lon_deg, flight.MARKER) < 0.3


def test_the_geotiff_shows_the_marker_where_it_is(adjusted):
    with rasterio.open(adjusted.log_path.with_name("mosaic.tif")) as tiff:
        red, green, _, alpha = tiff.read().astype(int)
        x, y = tiff.xy(*np.argwhere(red - green > 90).mean(axis=0) + 0.5, offset="ul")
        (lon,), (lat,) = rasterio.warp.transform(tiff.crs, "EPSG:4326", [x], [y])
    assert miss_m(lat, lon, flight.MARKER) < 0.4
    assert set(np.unique(alpha)) == {0, 255}


def test_the_report_says_that_it_was_adjusted(adjusted, tmp_path):
    write_report(adjusted.log_path, tmp_path / "report.html")
    assert adjusted.adjustment_summary in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_damaged_ties_are_refused(adjusted):
    ((_, note),) = FlightLog(adjusted.log_path).read(layout.ADJUSTMENT)
    for ties in (note.ties[:-3], note.ties[::-1]):
        with pytest.raises(InputError, match="--no-adjust"):
            logged_ties(layout.LoggedAdjustment(0.0, note.sequences, ties, True))


def test_ground_without_texture_keeps_the_logged_poses_and_says_so(tmp_path):
    folder = flight.write_folder(tmp_path / "snow", textured=False)
    tried = replay(folder, tmp_path / "tried")
    assert "The logged poses are used" in tried.adjustment_summary
    assert tried.targets == replay(folder, tmp_path / "plain", adjust=False).targets


def test_the_mount_is_calibrated_without_a_marker(folder, tmp_path, capsys):
    config = tmp_path / "no-marker.toml"
    config.write_text((folder / "payload.toml").read_text() + '[detect]\ncolours = ["blue"]\n')
    calibrate.mount(folder, config, as_json=True)
    changes = [finding["change"] for finding in json.loads(capsys.readouterr().out)["findings"]]
    assert changes[:3] == pytest.approx(flight.MOUNT_DEG, abs=0.7)
    assert changes[3:5] == pytest.approx([flight.POSITION_DELAY_S, 0.0], abs=0.05)


def test_a_mount_that_is_a_quarter_turn_out_is_named(tmp_path):
    with pytest.raises(InputError, match=r"turned \+\d\d°"):
        calibrate.mount(flight.write_folder(tmp_path, mount_deg=(0, 0, 90)))
