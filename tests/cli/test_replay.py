import csv
import json

import numpy as np
import pymap3d
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.cli.commands import replay, report
from payload.errors import InputError
from tests.runtime import straight_pass


def test_the_real_flight_gives_both_blue_markers_and_nothing_else(cli, data, tmp_path):
    flight = data / "flight" / "cmac2018"
    done = cli("replay", flight, "--config", flight / "payload.toml", "--out", tmp_path)
    assert "markers.csv" in done.stderr and "2 confirmed" in done.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"targets.geojson", "replay.mcap", "report.html"}

    with (flight / "markers.csv").open() as file:
        markers = [row for row in csv.DictReader(file) if row["marker"].startswith("blue")]
    features = json.loads((tmp_path / "targets.geojson").read_text())["features"]
    confirmed = [feature for feature in features if feature["properties"]["confirmed"]]
    confirmed.sort(key=lambda feature: feature["geometry"]["coordinates"][1])
    for feature, marker in zip(confirmed, markers, strict=True):
        lon, lat = feature["geometry"]["coordinates"]
        error_m = pymap3d.geodetic2ned(lat, lon, 0, float(marker["lat_deg"]), float(marker["lon_deg"]), 0)[:2]
        assert np.hypot(*error_m) <= 1.5
        assert error_m @ np.linalg.solve(feature["properties"]["covariance_ne_m2"], error_m) <= 5.991

    *_, (_, last) = FlightLog(tmp_path / "replay.mcap").read("/sightings")
    for feature in confirmed:
        seen = [s for s in last.sightings if s.target_id == feature["properties"]["id"]]
        points_m = [pymap3d.geodetic2ned(s.lat_deg, s.lon_deg, 0, lat, lon, 0)[:2] for s in seen]
        assert len(seen) >= 9 and np.sqrt(np.var(points_m, axis=0).sum()) <= 0.6


def test_a_folders_own_settings_are_used_and_its_log_is_never_overwritten(
    tmp_path, caplog, capsys, monkeypatch
):
    monkeypatch.setattr("payload.cli.results.REPORT_PACKAGES", ("not_installed",))
    caplog.set_level("INFO", "payload")
    folder, out = straight_pass.write_folder(tmp_path / "flight"), tmp_path / "out"
    replay.command(folder, out)
    printed = capsys.readouterr().out
    assert "using the settings in" in caplog.text
    assert f"{straight_pass.MARKER[0]:.7f}"[:7] in printed and "the ground extra" in printed

    log = (out / "replay.mcap").read_bytes()
    for flight in (out, out / "replay.mcap"):
        with pytest.raises(InputError, match="overwrite"):
            replay.command(flight, out)
    monkeypatch.undo()
    with pytest.raises(InputError, match="overwrite"):
        report.command(out / "replay.mcap", out / "replay.mcap")
    assert (out / "replay.mcap").read_bytes() == log
    report.command(out / "replay.mcap")
    assert "1 confirmed find" in (out / "replay.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "message"),
    [("missing", "no file or folder"), ("a.tlog", "name the folder"), ("a.mcap", "not a payload log")],
)
def test_what_is_not_a_flight_is_refused(tmp_path, name, message):
    for existing in ("a.tlog", "a.mcap"):
        (tmp_path / existing).write_text("text")
    with pytest.raises(InputError, match=message):
        replay.command(tmp_path / name, tmp_path / "out")
    assert not (tmp_path / "out").exists()
