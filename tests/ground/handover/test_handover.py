import csv
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import cv2
import numpy as np
import pymap3d
import pytest

from payload.adapters.downlink.items import SHADE_FLOORS, FindItem, SearchGridItem, TileItem
from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.flight_log.recorder import Recorder
from payload.adapters.formats.plans.area_file import read_drawing
from payload.cli.results import print_targets
from payload.coordinates import read_position
from payload.geometry.area import TILE, Grid
from payload.geometry.ellipse import Ellipse
from payload.geometry.fence import Fence
from payload.ground.handover.find import Find
from payload.ground.handover.map_files import MEDIA_TYPES, MapContents, map_file
from payload.ground.handover.message import handover_text, qr_png
from payload.ground.handover.searched import MAX_PATCHES, searched_from_tiles
from payload.ground.logs.export import export
from payload.ground.report import write_report
from payload.records.step import SearchProgress, StepResult, VehicleState
from payload.settings import Settings
from tests.estimation.search.fields import LOCAL, area_of, geojson, square, target

HOME = (LOCAL.lat_deg, LOCAL.lon_deg)
NOON_S = 1_714_737_600.0  # 2024-05-03 12:00 UTC
TARGETS = (
    target(1, 30, 40, accepted=True),
    target(2, -60, 10, accepted=False),
    target(3, 0, -70, colour="blue"),
)


def heard(accepted=None, velocity=(0.0, 0.0)):
    position = pymap3d.ned2geodetic(-300, -400, 0, *HOME, 0)[:2]
    item = FindItem("red", position, 584.0, Ellipse(2.04, 1.0, 30), velocity, 1.5, 1.0, 12, 7.0, accepted)
    return Find.from_item("2/T5", item, NOON_S)


def test_the_text_gives_all_that_a_team_needs_and_every_position_reads_back():
    find = heard(True, (0.0, 1.2))
    title, *positions, within, seen, moving, from_home = handover_text(find, HOME).split("\n")
    assert (title, within) == ("2/T5 red, accepted", "Within 2.1 m (95%)")
    assert (seen, moving) == ("Last seen 2024-05-03 12:00:00 UTC", "MOVING then at 1.2 m/s towards 090° true")
    assert from_home == "From home: 500 m, bearing 233° true"
    assert positions[2].startswith("UTM 55H ") and len(positions) == 4
    assert all(read_position(text) == pytest.approx(find.position_deg, abs=1e-5) for text in positions)


def test_the_text_says_what_is_rejected_or_unknown():
    text = handover_text(replace(heard(False), seen_utc_s=None), None)
    assert text.startswith("REJECTED 2/T5 red\n") and text.endswith("Time of sighting not known")


def test_opencv_reads_the_qr_code_as_a_map_link():
    picture = cv2.imdecode(np.frombuffer(qr_png(heard()), np.uint8), cv2.IMREAD_GRAYSCALE)
    link = cv2.QRCodeDetector().detectAndDecode(picture)[0]
    lat, lon = re.fullmatch(r"geo:(.+),(.+)\?q=\1,\2", link).groups()
    assert (float(lat), float(lon)) == pytest.approx(heard().position_deg, abs=1e-6)


def searched(levels):
    rows, columns = (side // TILE for side in levels.shape)
    tiles = levels.astype(np.uint8).reshape(rows, TILE, columns, TILE).swapaxes(1, 2).reshape(-1, TILE**2)
    grid = SearchGridItem(HOME, (-100.0, 50.0), 5.0, rows, columns, ())
    return searched_from_tiles(
        grid, {i: TileItem.from_levels(tile.tobytes()) for i, tile in enumerate(tiles)}
    )


def cells_in(patches, shape):
    north_m, east_m = (np.indices(shape) + 0.5) * 5.0 + np.reshape((-100, 50), (2, 1, 1))
    frame = replace(LOCAL, alt_amsl_m=0)
    return sum(Fence.from_lat_lon(patch.outline_deg, frame).contains(north_m, east_m) for patch in patches)


@pytest.mark.parametrize("seed", range(3))
def test_the_polygons_cover_each_searched_cell_once_and_no_gap(seed):
    smooth = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(40, 60)), (0, 0), 2)
    levels = np.clip(170 + 100 * smooth / smooth.std(), 0, 255).round()
    patches = searched(levels)
    for floor in SHADE_FLOORS:
        covered = cells_in([patch for patch in patches if patch.least_detection == floor], levels.shape)
        assert (covered == (levels / 255 >= floor)).all()


def test_a_speckled_map_is_simplified_without_claiming_more_ground():
    levels = 255 * (np.random.default_rng(0).random((100, 100)) > 0.1)
    patches = searched(levels)
    assert 0 < len(patches) <= MAX_PATCHES and not cells_in(patches, levels.shape)[levels == 0].any()


@pytest.mark.parametrize("suffix", MEDIA_TYPES)
def test_each_file_holds_the_finds_and_the_searched_ground(suffix):
    finds = [Find.from_target(each, NOON_S) for each in TARGETS] + [heard()]
    contents = MapContents("A search", finds, searched(np.full((20, 30), 255)))
    drawing = read_drawing(map_file(contents, suffix, rejected=True), f"finds{suffix}")
    assert [place.name for place in drawing.places] == ["T1 red", "REJECTED T2 red", "T3 blue", "2/T5 red"]
    assert drawing.places[3].position_deg == pytest.approx(heard().position_deg, abs=1e-7)
    (ground,) = (shape for shape in drawing.shapes if shape.name == "Searched, POD 80% or more (1)")
    assert ground.area_m2 == pytest.approx(100 * 150, rel=1e-3)
    assert (b"T2" in map_file(contents, suffix)) == (suffix == ".geojson")


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verdicts")
    (folder / "area.json").write_text(geojson(square(100)))
    settings = Settings(camera={"hfov_deg": 60}, search={"area": folder / "area.json"})
    recorder = Recorder(folder / "flight.mcap", settings, "run", (640, 480))
    grid = Grid(area_of(square(100)), 5.0)
    tiles = tuple((index, bytes([255] * TILE**2)) for index in range(grid.tiles))
    vehicle = VehicleState(0.0, *HOME, (0, 0, -650), (0, 0, 0), (0, 0, 0), 584)
    recorder.record(StepResult(0.0, vehicle, targets=TARGETS, search=SearchProgress(0.9, 0.9, tiles)))
    recorder.close()
    return FlightLog(recorder.path)


def test_an_export_never_passes_a_rejected_find_off_as_confirmed(flight, tmp_path):
    assert "2 targets (and left out 1 rejected" in export(flight, tmp_path / "a.gpx", False)
    names = ElementTree.parse(tmp_path / "a.gpx").findall("{*}wpt/{*}name")
    assert [name.text for name in names] == ["T1 red", "T3 blue"]
    export(flight, tmp_path / "a.kml", False, rejected=True)
    assert "<name>REJECTED T2 red</name>" in (tmp_path / "a.kml").read_text()
    export(flight, tmp_path / "a.csv", False)
    row = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[-1]
    assert (row["name"], row["confirmed"], row["status"]) == ("T2", "no", "rejected")
    export(flight, tmp_path / "a.geojson", False)
    last = json.loads((tmp_path / "a.geojson").read_text())["features"][-1]["properties"]
    assert (last["title"], last["confirmed"], last["accepted"]) == ("REJECTED T2 red", False, False)


def test_a_logs_searched_ground_is_exported(flight, tmp_path):
    export(flight, tmp_path / "a.geojson", False, searched=True)
    (ground,) = read_drawing((tmp_path / "a.geojson").read_bytes(), "a.geojson").shapes
    assert ground.area_m2 == pytest.approx(200 * 200, rel=0.01)


def test_the_report_and_the_summary_count_rejected_finds_apart(flight, tmp_path, capsys):
    write_report(flight.path, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    order = ["2 confirmed finds", "1 rejected", "<h3>T1 red", "<h3>T3 blue", "REJECTED T2 red"]
    assert sorted(order, key=text.index) == order and "<h3>T2" not in text
    print_targets(TARGETS)
    assert re.search(
        r"T2 +red +REJECTED.*2 confirmed, 0 tentative, 1 rejected", capsys.readouterr().out, re.S
    )
