"""One box of 1.1 by 0.8 km, in the files of ground stations, maps and GPS units."""

import io
import json
import zipfile

import numpy as np
import pytest

from payload.adapters.flight_log import snapshot
from payload.adapters.formats.plans.area_file import (
    load_area,
    load_fence,
    load_fence_with_zones,
    load_zones,
    read_drawing,
)
from payload.adapters.formats.plans.mission_file import load_mission
from payload.adapters.formats.plans.shapes import Place, Role
from payload.coordinates import Notation, write_position
from payload.errors import InputError
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.settings import Settings

BOX = [(45.0, 10.0), (45.01, 10.0), (45.01, 10.01), (45.0, 10.01)]
BOX_M2 = 1111.3 * 788.4
CLOSED, MIDDLE = [*BOX, BOX[0]], (45.005, 10.005)
SMALL = [(45.002, 10.002), (45.003, 10.002), (45.003, 10.003), (45.002, 10.002)]
BOW_TIE = [BOX[0], BOX[2], BOX[1], (45.0, 10.02), BOX[0]]


def rows(points):
    return "".join(f"{lat} {lon}\r\n" for lat, lon in points)


def wpl(*items):
    lines = (f"{i}\t0\t0\t{c}\t{p}\t0\t0\t0\t{a}\t{b}\t0\t1\n" for i, (c, p, (a, b)) in enumerate(items))
    return "QGC WPL 110\n" + "".join(lines)


def corners(command, points):
    return [(command, len(points), point) for point in points]


def placemark(points, name="", shape="Polygon"):
    inner = f"<coordinates>{' '.join(f'{lon},{lat},0' for lat, lon in points)}</coordinates>"
    if shape == "Polygon":
        inner = f"<outerBoundaryIs><LinearRing>{inner}</LinearRing></outerBoundaryIs>"
    return f"<Placemark><name>{name}</name><{shape}>{inner}</{shape}></Placemark>"


def kml(*placemarks):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{"".join(placemarks)}</Folder></kml>'


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name.replace("_", "."), text)
    return data.getvalue()


def gpx(*segments):
    points = ("".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lat, lon in each) for each in segments)
    track = "".join(f"<trkseg>{each}</trkseg>" for each in points)
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><name>Walk</name>{track}</trk></gpx>'


def feature(points, kind="Polygon", **properties):
    line = [[lon, lat, 0, 0] for lat, lon in points]  # CalTopo adds a height and a time
    coordinates = {"Polygon": [line], "LineString": line, "Point": line[0]}[kind]
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


def plan(*extra_items):
    items = [
        {"type": "SimpleItem", "command": 16, "frame": 3, "params": [0, 0, 0, None, *p, 80]} for p in BOX
    ]
    zone = {"inclusion": False, "circle": {"center": MIDDLE, "radius": 50}}
    fence = {"polygons": [{"inclusion": True, "polygon": BOX}], "circles": [zone]}
    mission = {"items": [*items, *extra_items]}
    return json.dumps({"fileType": "Plan", "version": 1, "geoFence": fence, "mission": mission})


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


FILES = {
    "box.poly": "#saved by Mission Planner 1.3.80\r\n" + rows(CLOSED),
    "box.fen": "#saved by APM Planner 1.3.80\r\n" + rows([MIDDLE, *CLOSED]),
    "german.fen": rows([MIDDLE, *CLOSED]).replace(".", ","),
    "unclosed.fen": rows([MIDDLE, *BOX]),
    "mavproxy-fence.txt": rows([MIDDLE, *CLOSED]).replace(" ", "\t"),
    "corners.csv": '"lat","lon"\n' + "".join(f'"{lat}","{lon}"\n' for lat, lon in CLOSED),
    "utm.txt": "\n".join(write_position(point, Notation.UTM) for point in CLOSED),
    "fence.waypoints": wpl(*corners(5001, BOX)),
    "with-home.waypoints": wpl((16, 0, MIDDLE), (5000, 0, MIDDLE), *corners(5001, BOX)),
    "box.kmz": zipped(doc_kml=kml(placemark(CLOSED, "Box")), icon_png="x"),
    "layers.kmz": zipped(doc_kml="<kml><NetworkLink/></kml>", layer_KML=kml(placemark(CLOSED))),
    "path.kml": kml(placemark(CLOSED, shape="LineString"), placemark(BOX[:2], "Trail", "LineString")),
    "closed-line.geojson": json.dumps(feature(CLOSED, "LineString")),
    "track.gpx": gpx(CLOSED),
    "paused.gpx": gpx(BOX[:2], BOX[2:]),
    "route.gpx": gpx(CLOSED).replace("trkpt", "rtept").replace("trkseg", "x").replace("trk>", "rte>"),
    "cp1251.geojson": collection(feature(CLOSED, title="Северный склон")).encode("cp1251"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_box_is_read_as_an_area_and_as_a_fence(saved, name):
    (polygon,) = load_area(saved(FILES[name], name)).polygons
    for outline in (polygon.outline_deg, load_fence(saved(FILES[name], name))):
        assert np.array(sorted(outline.round(4).tolist())) == pytest.approx(np.array(sorted(BOX)))


def test_a_walked_boundary_loses_its_wander_and_its_overlap():
    along = np.linspace(0, 4.03, 8000) % 4
    line = np.column_stack([np.interp(along, range(5), values) for values in np.transpose(CLOSED)])
    line += np.random.default_rng(1).normal(0, 2e-5, line.shape)
    (shape,) = read_drawing(gpx(line).encode(), "walk.gpx").shapes
    assert shape.corners <= 500 and shape.area_m2 == pytest.approx(BOX_M2, rel=0.01)


@pytest.mark.parametrize("text", [plan(), wpl(*corners(5001, BOX), (5004, 50, MIDDLE))], ids=["plan", "WPL"])
def test_a_fences_keep_out_circle_is_kept_whole(saved, text):
    fence = load_fence_with_zones(saved(text))
    assert fence.outline_deg == pytest.approx(np.array(BOX))
    for (zone,) in (fence.holes_deg, load_zones(saved(text)), load_area(saved(text)).polygons[0].holes_deg):
        assert Fence.from_lat_lon(zone, LocalFrame(*MIDDLE)).margin_m(0, 0) == pytest.approx(50, abs=0.001)
    with pytest.raises(InputError, match="keep-out zones"):
        load_fence(saved(text))


def test_neighbouring_polygons_in_wpl_are_told_apart_by_their_counts():
    text = wpl(*corners(5001, BOX), *corners(5002, SMALL[:3]), *corners(5002, SMALL[:3]), (5100, 0, MIDDLE))
    drawing = read_drawing(text.encode(), "fence.txt")
    names = [(shape.name, shape.corners) for shape in drawing.shapes]
    assert names == [("Fence 1", 4), ("Keep-out zone 1", 3), ("Keep-out zone 2", 3)]
    assert drawing.places == (Place("Rally point", MIDDLE),)


NAMED = collection(
    feature(CLOSED, title="Segment A"),
    feature(SMALL, title="NO FLY - power lines"),
    feature(SMALL, title="", letter="B", number="12"),
    feature(BOW_TIE, title="Segment A"),
    feature([MIDDLE], "Point", title="Last seen\n\x1b<b>"),
)


def test_named_shapes_are_listed_and_none_is_searched_until_chosen(saved):
    with pytest.raises(
        InputError, match=r'"Segment A" \(88 ha\), "NO FLY - power lines" .*search.area_shapes'
    ):
        load_area(saved(NAMED))
    (polygon,) = load_area(saved(NAMED), ["segment a"]).polygons
    assert polygon.outline_deg == pytest.approx(np.array(BOX))
    assert len(load_area(saved(NAMED), ["Segment A", "B 12"]).polygons) == 2
    with pytest.raises(InputError, match=r'no shape "Segment C"; it holds "Segment A"'):
        load_area(saved(NAMED), ["Segment C"])
    with pytest.raises(InputError, match="edges cross"):
        load_area(saved(NAMED), ["Segment A (2)"])
    (zone,) = load_fence_with_zones(saved(NAMED), ["Segment A"]).holes_deg
    assert zone == pytest.approx(np.array(SMALL[:3]))


def test_an_upload_gives_every_shape_with_its_role():
    drawing = read_drawing(NAMED.encode(), "map.json")
    roles = {shape.name: shape.role for shape in drawing.shapes}
    assert roles == {"Segment A": Role.AREA, "NO FLY - power lines": Role.KEEP_OUT, "B 12": Role.AREA}
    assert drawing.shapes[0].area_m2 == pytest.approx(BOX_M2, rel=0.001)
    assert [shape.name for shape in drawing.unusable] == ["Segment A (2)"]
    assert drawing.places == (Place("Last seen <b>", MIDDLE),)


def test_a_log_from_before_the_choice_still_searches_every_shape(saved, tmp_path):
    path = saved(collection(feature(CLOSED, title="A"), feature(SMALL, title="B")))
    description = snapshot.describe(Settings.model_validate({"search": {"area": path}}))
    assert snapshot.restore(description, [], tmp_path, None).search.area_shapes == ()
    description["settings"] = description["settings"].replace(', "area_shapes": []', "")
    search = snapshot.restore(description, [], tmp_path, None).search
    assert len(load_area(search.area, search.area_shapes).polygons) == 2


def test_xml_is_read_in_the_encoding_that_it_declares():
    text = '<?xml version="1.0" encoding="windows-1251"?>' + kml(placemark(CLOSED, "Северный склон"))
    assert read_drawing(text.encode("cp1251"), "a.kml").shapes[0].name == "Северный склон"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (collection(feature(CLOSED, title="北側の捜索範囲 表")).encode("cp932"), "save the file as UTF-8"),
        (json.dumps(feature(BOX, "LineString")), "does not end where it began"),
        (gpx([(45, 10), (45.005, 10.001), (45.01, 10)]), "does not end where it began"),
        (gpx(BOW_TIE), "crosses itself"),
        (kml(placemark(CLOSED), placemark(SMALL, shape="LineString")), '"Shape 1".*"Line 1"'),
        (wpl(*corners(5001, BOX)[:3]), "line 2 begins a polygon of 4 corners"),
        (wpl(*corners(16, BOX)), "a mission with no fence"),
        (wpl(*corners(5001, BOX), (5004, 0, MIDDLE)), "impossible centre or radius"),
        (wpl((5004, 50, MIDDLE)), 'only "Keep-out zone 1"'),
        (rows(BOX) + "45.0\n", "line 5"),
        (NAMED.replace('"Polygon"', '"Polgon"', 1), "type 'Polgon'"),
        ("area\n1\n10.0 45.0\nEND\nEND\n", "Osmosis"),
        (zipped(area_shp="x"), "shapefile"),
        (zipped(doc_kml=" " * (17 << 20)), "larger than the limit"),
        (FILES["box.kmz"][:-30], "cannot be unzipped"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_file_that_gives_no_sure_area_is_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        load_area(saved(content))


@pytest.mark.parametrize("pattern", ["fwLandingPattern", "vtolLandingPattern"])
def test_a_landing_pattern_is_left_out_with_a_warning_but_never_from_an_upload(saved, caplog, pattern):
    path = saved(plan({"type": "ComplexItem", "complexItemType": pattern}))
    assert [item.parameters[4:6] for item in load_mission(path).items] == BOX
    assert "landing pattern is left out" in caplog.text
    with pytest.raises(InputError, match="upload it with QGroundControl"):
        load_mission(path, to_fly=True)


def test_a_mission_that_is_something_else_is_refused_with_the_cause(saved):
    with pytest.raises(InputError, match="item 1 has the type 'simpleitem', which must be SimpleItem"):
        load_mission(saved(plan().replace("SimpleItem", "simpleitem")))
    with pytest.raises(InputError, match="part of a fence"):
        load_mission(saved(FILES["with-home.waypoints"]))
