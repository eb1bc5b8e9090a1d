import json

import cv2
import numpy as np
import pytest
import rasterio
import rasterio.warp
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.formats.plans.area_file import load_area, load_fence
from payload.adapters.formats.results.search_map_file import load_state, save_state, write_geotiff
from payload.errors import InputError
from payload.estimation.search.map import SearchMap
from payload.geometry.area import Alignment, Grid
from payload.geometry.ground import FlatGround
from payload.geometry.local_frame import LocalFrame
from tests.estimation.search.fields import LENS, LOCAL, box, degrees, geojson, settings_for, square, view

ELL = [(0, 0), (0, 400), (150, 430), (160, 150), (420, 140), (400, 0)]
HOLE = box(30, 30, 110, 100)
DATE_LINE = LocalFrame(-16.8, 179.999, 584.0)


def kml(outline, hole):
    outer, inner = (
        "<LinearRing><coordinates>\n" + "\n".join(f"{lon}, {lat},0" for lat, lon in degrees(ring))
        for ring in (outline, hole)
    )
    end = "</coordinates></LinearRing>"
    return (
        '<?xml version="1.0" encoding="UTF-8"?><kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><Polygon>'
        f"<outerBoundaryIs>{outer}{end}</outerBoundaryIs><innerBoundaryIs>{inner}{end}</innerBoundaryIs>"
        "</Polygon></Placemark></kml>"
    )


def plan(survey, fences, circles=()):
    items = [
        {"type": "ComplexItem", "complexItemType": "survey", "polygon": degrees(r).tolist()} for r in survey
    ]
    polygons = [{"inclusion": inside, "polygon": degrees(ring).tolist()} for ring, inside in fences]
    fence = {"polygons": polygons, "circles": list(circles)}
    return json.dumps({"fileType": "Plan", "mission": {"items": items}, "geoFence": fence})


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "area").write_text(text, encoding)
    return tmp_path / "area"


def test_every_format_gives_the_cells_that_opencv_finds_inside(tmp_path):
    feature = {"type": "Feature", "geometry": json.loads(geojson(ELL, HOLE))}
    texts = [
        json.dumps(
            {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": None}, feature]}
        ),
        geojson(ELL[::-1], HOLE),
        kml(ELL, HOLE),
        plan([ELL], [(square(900), True), (HOLE, False)]),
        plan([], [(ELL, True), (HOLE, False)]),
    ]
    grids = [Grid(load_area(saved(tmp_path, text, "utf-16")), 7.0) for text in texts]
    grid = grids[0]
    outline, hole = (grid.area.ring_ne_m(degrees(ring)).astype(np.float32) for ring in (ELL, HOLE))
    expected = [
        [
            cv2.pointPolygonTest(outline, (n, e), False) > 0 > cv2.pointPolygonTest(hole, (n, e), False)
            for e in grid.easts_m
        ]
        for n in grid.norths_m
    ]
    assert all((other.inside == expected).all() and other.fingerprint == grid.fingerprint for other in grids)
    assert Grid(grid.area, 5.0).fingerprint != grid.fingerprint


def test_a_plans_fence_is_its_geofence_and_may_be_a_circle(tmp_path):
    assert load_fence(saved(tmp_path, plan([HOLE], [(ELL, True)]))) == pytest.approx(degrees(ELL))
    circle = {"inclusion": True, "circle": {"center": [LOCAL.lat_deg, LOCAL.lon_deg], "radius": 300}}
    corners = load_fence(saved(tmp_path, plan([], [], [circle])))
    assert np.hypot(*LOCAL.to_ne(*corners.T)) == pytest.approx(300, abs=0.1)
    with pytest.raises(InputError, match="no holes"):
        load_fence(saved(tmp_path, geojson(ELL, HOLE)))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "not GeoJSON"),
        ("PK\3\4", "KMZ"),
        (geojson(ELL)[:-9], "line 1"),
        (kml(ELL, HOLE)[:-9], "line"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "entities"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        ('{"type": "Polygon", "coordinates": [[[-35, 149], [-35.1, 149], [-35, 149.1]]]}', "longitude first"),
        ('{"type": "Polygon", "coordinates": [[[NaN, 1], [2, 1], [2, 2]]]}', "not on Earth"),
        ('{"type": "Polygon", "crs": {"properties": {"name": "EPSG:32755"}}}', "EPSG:4326"),
        (geojson([(0, 0), (100, 100), (100, 0), (0, 150)]), "edges cross"),
        (geojson([(0, 0), (50, 0), (100, 0)]), "no ground"),
        (geojson(square(30_000)), "50 km"),
        (geojson(square(10_000)), "cell_m to 15"),
        (geojson(box(1, 1, 2.2, 2.2)), "no cell"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_area_is_refused_with_the_cause(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        Grid(load_area(saved(tmp_path, text)), 5.0)


KEYS = st.sampled_from(
    ["type", "coordinates", "features", "geometry", "geoFence", "mission", "polygon", "circles"]
)
LEAVES = (
    st.none() | st.floats() | st.sampled_from(["Polygon", "MultiPolygon", "Feature", "FeatureCollection"])
)


@given(
    st.dictionaries(
        KEYS, st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=8)
    )
)
def test_any_json_gives_an_area_or_a_message(tmp_path_factory, document):
    try:
        assert load_area(saved(tmp_path_factory.mktemp("area"), json.dumps(document))).polygons
    except InputError as error:
        assert "search area" in str(error)


@pytest.mark.parametrize("local", [LOCAL, DATE_LINE, LocalFrame(89.999, 20.0, 584.0)])
def test_the_geotiff_puts_searched_ground_where_gdal_says_it_is(tmp_path, local):
    area = load_area(saved(tmp_path, geojson(ELL, HOLE, local=local)))
    search_map = SearchMap(settings_for(), area, LENS)
    for frame in range(4):
        search_map.update(view(frame / 4, 80, 330), FlatGround(584.0), Alignment(area, local))
    write_geotiff(tmp_path / "map.tif", search_map.snapshot(), [])
    with rasterio.open(tmp_path / "map.tif") as tiff:
        lats, lons = degrees([(80, 368), (80, 385), (330, 80), (70, 70), (300, 300)], local).T
        places = zip(*rasterio.warp.transform("EPSG:4326", tiff.crs, lons, lats), strict=True)
        (seen, beside, far, *outside), posterior = tiff.sample(places), tiff.read(2)
        assert float(tiff.tags()["probability_of_detection"]) == pytest.approx(0.058, abs=0.004)
    assert seen[0] > 0.8 and beside[0] == far[0] == 0 and seen[1] < far[1] / 5 and np.isnan(outside).all()
    assert np.nansum(posterior) == pytest.approx(1, abs=1e-4)


def test_saved_state_of_another_search_or_version_or_cut_short_is_refused(tmp_path):
    path = tmp_path / "state"
    save_state(path, SearchMap(settings_for(), load_area(saved(tmp_path, geojson(ELL))), LENS).snapshot(), 5)
    whole = path.read_bytes()
    assert whole.endswith(load_state(path, 5))
    cases = [(whole, "another area"), (whole[:-1], "damaged"), (b"", "not a saved")]
    for data, reason in [*cases, (whole.replace(b"\n\1", b"\n\2", 1), "version 2")]:
        path.write_bytes(data)
        with pytest.raises(InputError, match=reason):
            load_state(path, 6)


def test_a_survey_that_qgroundcontrol_wrote(data):
    grid = Grid(load_area(data / "logs/missions/qgroundcontrol_sample_with_survey.plan"), 1.0)
    assert grid.inside.sum() == pytest.approx(53.5 * 36.4, rel=0.05)  # from its corners' degrees
