import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from pymavlink.dialects.v20 import ardupilotmega

from payload.adapters.formats.autopilot.log_file import read_autopilot_log
from payload.records.telemetry import Position
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario

NAME = '=<b>"red"&'
SUFFIXES = ("geojson", "KML", "gpx", "csv", "tlog")


@pytest.fixture(scope="module")
def exported(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    scenario = Scenario(
        duration_s=6,
        aircraft={"kind": "copter", "height_m": 40, "waypoints": [(30, 0, 40)], "speed_m_s": 3},
        camera={"frames": "blobs"},
        markers=[{"north_m": 8, "east_m": 3}],
    )
    flight = Flight(scenario, Settings(loop={"rate_hz": 10}))
    step = flight.pipeline.step

    def with_another_name(now_s, frame, telemetry):
        frame = frame and replace(frame, blobs=tuple(replace(blob, colour=NAME) for blob in frame.blobs))
        return step(now_s, frame, telemetry)

    flight.pipeline.step = with_another_name
    log = flight.run_recorded(folder, "flight")
    cli("logs", "export", log, *(folder / f"out.{suffix}" for suffix in SUFFIXES))
    return folder, flight.pipeline.targets()[0]


def test_every_format_holds_the_target_and_keeps_its_name_as_text(exported):
    folder, target = exported
    place = pytest.approx([target.lon_deg, target.lat_deg], abs=1e-7)
    assert json.loads((folder / "out.geojson").read_text()) == json.loads(
        (folder / "targets.geojson").read_text()
    )

    [row] = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert ([float(row["lon_deg"]), float(row["lat_deg"])], row["colour"]) == (place, "'" + NAME)

    gpx = ElementTree.parse(folder / "out.gpx")
    waypoint = gpx.find("{http://www.topografix.com/GPX/1/1}wpt")
    assert ([float(waypoint.get("lon")), float(waypoint.get("lat"))], waypoint.findtext("{*}name")) == (
        place,
        f"T1 {NAME}",
    )
    assert len(gpx.findall(".//{*}trkpt/{*}time")) >= 5

    mark = ElementTree.parse(folder / "out.KML").find(".//{http://www.opengis.net/kml/2.2}Placemark")
    assert mark.findtext("{*}name") == f"T1 {NAME}"
    assert [float(part) for part in mark.findtext(".//{*}Point/{*}coordinates").split(",")] == place


def test_the_kml_outline_is_the_95_percent_ellipse(exported):
    folder, target = exported
    text = ElementTree.parse(folder / "out.KML").findtext(".//{*}LineString/{*}coordinates")
    lon, lat = np.array([pair.split(",") for pair in text.split()], float).T
    offsets = np.array(pymap3d.geodetic2ned(lat, lon, 0, target.lat_deg, target.lon_deg, 0)[:2])
    assert (offsets * np.linalg.solve(target.covariance_ne_m2, offsets)).sum(0) == pytest.approx(
        5.99, abs=0.1
    )


def test_pymavlink_and_replay_read_the_tlog(exported):
    path = exported[0] / "out.tlog"
    data, parser, senders, stamps_us = path.read_bytes(), ardupilotmega.MAVLink(None), set(), []
    while data:
        end = 8 + 12 + data[9]
        stamps_us.append(int.from_bytes(data[:8], "big"))
        senders.add(parser.decode(bytearray(data[8:end])).get_srcComponent())
        data = data[end:]
    assert senders == {1, 191}
    assert stamps_us[0] / 1e6 == pytest.approx(Scenario().utc_s, abs=2)
    assert sum(isinstance(record, Position) for record in read_autopilot_log(path).telemetry) > 20


def test_an_unknown_format_or_an_existing_file_is_refused(cli, exported):
    log = exported[0] / "flight.mcap"
    assert ".gpx" in cli("logs", "export", log, exported[0] / "out.shp", status=2).stderr
    assert "--force" in cli("logs", "export", log, exported[0] / "out.csv", status=2).stderr
