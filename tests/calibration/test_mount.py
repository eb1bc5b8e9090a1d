import json
import math
from dataclasses import replace

import numpy as np
import pytest

from payload.adapters.formats.markers.marks_file import Surveyed, load_marks, load_survey
from payload.calibration.mount import fit_mount, without_marker
from payload.calibration.mount_report import FitQuality, changed_settings, check_markers, findings
from payload.calibration.projection import Projector
from payload.calibration.sightings import marked_frames
from payload.cli.commands import calibrate, replay
from payload.cli.flights import open_flight
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario


@pytest.fixture(scope="module")
def cmac(data):
    folder = data / "flight" / "cmac2018"
    with open_flight(folder, None) as recording:
        frames = marked_frames(recording, load_marks(folder / "pixels_model_labelled.csv"), 100)
    return Projector(recording.settings, recording.assets.lens), frames, load_survey(folder / "markers.csv")


@pytest.mark.parametrize("third", ["white_black_dot", "blue_red_dot", "blue_red_halves"])
def test_two_real_markers_calibrate_the_third(cmac, third):
    projector, frames, survey = cmac
    fit = fit_mount(projector, without_marker(frames, third), survey, 0.3)
    (check,) = (check for check in check_markers(projector, frames, survey, fit) if check.held_out)
    assert check.marker == third and check.before_m > 3 and check.after_m <= 1.2


def test_one_pass_over_unsurveyed_markers_leaves_the_position_delay_alone(cmac):
    projector, frames, _ = cmac
    fit = fit_mount(projector, frames, {}, 0.3)
    verdicts = {finding.name: finding.verdict for finding in findings(fit)}
    assert verdicts["position_delay_s"] is verdicts["mount_roll_deg"] is FitQuality.UNDETERMINED
    assert verdicts["camera_delay_s"] is FitQuality.MEASURED
    written = changed_settings(fit, projector.settings)["locate"]
    assert not written.keys() & {"position_delay_s", "position_delay_sigma_s", "mount_sigma_deg"}


def test_a_misplaced_mark_is_left_out(cmac):
    projector, frames, survey = cmac
    first, *others = frames[6].blobs
    spoilt = [*frames[:6], replace(frames[6], blobs=(replace(first, x=first.x + 150), *others)), *frames[7:]]
    fit = fit_mount(projector, spoilt, survey, 0.3)
    assert [stray.frame for stray in fit.strays] == [spoilt[6]]
    assert fit.constants[4] == pytest.approx(0.28, abs=0.04)


def test_little_input_a_wrong_survey_and_a_turned_mount_are_refused(cmac):
    projector, frames, survey = cmac
    with pytest.raises(InputError, match="needs 6 frames"):
        fit_mount(projector, frames[:4], survey, 0.3)
    with pytest.raises(InputError, match="blue_red_dot is seen"):
        fit_mount(projector, frames, survey | {"blue_red_dot": Surveyed(-35.37, 149.164)}, 0.3)
    turned = [
        replace(frame, blobs=tuple(replace(b, x=1639 - b.x, y=1231 - b.y) for b in frame.blobs))
        for frame in frames
    ]
    with pytest.raises(InputError, match="quarter turn"):
        fit_mount(projector, turned, survey, 0.3)


def test_the_written_settings_improve_a_real_replay(data, tmp_path):
    folder, config = data / "flight" / "cmac2018", tmp_path / "calibrated.toml"
    tables = {"marks": folder / "pixels_model_labelled.csv", "markers": folder / "markers.csv"}
    calibrate.mount(folder, **tables, hold_out="blue_red_dot", save=config)
    replay.command(folder, tmp_path, config)
    marker = load_survey(tables["markers"])["blue_red_dot"]
    places = [
        f["geometry"]["coordinates"]
        for f in json.loads((tmp_path / "targets.geojson").read_text())["features"]
    ]
    local = LocalFrame(marker.lat_deg, marker.lon_deg)
    assert min(math.hypot(*local.to_ne(lat, lon)) for lon, lat, *_ in places) < 1.0


def test_a_simulated_payload_log_gives_back_the_mount_and_delays(tmp_path, capsys):
    truth = {"mount_deg": (1.5, -2.0, 2.5), "position_delay_s": 0.3, "camera_delay_s": 0.08}
    scenario = {
        "duration_s": 55,
        "aircraft": {
            "start_ne_m": (-70, 0),
            "height_m": 100,
            "waypoints": [(90, 0, 100), (60, 90, 50), (-90, -60, 50), (0, -110, 50), (0, 110, 50)],
        },
        "wind": {"velocity_ne_m_s": (2, 2), "gust_sigma_m_s": 1.5},
        "errors": truth | {"pixel_sigma_px": 0.5},
        "camera": {"frames": "blobs", "rate_hz": 4},
        "markers": [{"north_m": north, "east_m": east} for north, east in ((0, 0), (20, 15), (-15, -20))],
    }
    exact = dict.fromkeys(
        ("position_sigma_m", "height_sigma_m", "roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg"), 0.05
    )
    flight = Flight(
        Scenario.model_validate(scenario), Settings.model_validate({"loop": {"rate_hz": 5}, "locate": exact})
    )
    calibrate.mount(flight.run_recorded(tmp_path, "flight"), as_json=True)
    changes = np.array([finding["change"] for finding in json.loads(capsys.readouterr().out)["findings"]])
    assert changes[:3] == pytest.approx(truth["mount_deg"], abs=0.2)
    assert changes[3:5] == pytest.approx([0.3, 0.08], abs=0.01)
