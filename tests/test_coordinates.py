import math

import pytest
import rasterio.warp
from hypothesis import given, settings
from hypothesis import strategies as st

from payload.cli.places import frame_at
from payload.coordinates import Notation, read_position, write_position
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.settings import Settings

FIELD = (-35.363261, 149.165230)


def apart_m(one, other):
    return math.hypot(*LocalFrame(*one).to_ne(*other)) if LocalFrame(*one).reaches(*other) else math.inf


@settings(derandomize=True, deadline=None)
@given(st.floats(-90, 90), st.floats(-180, 180), st.sampled_from(Notation))
def test_every_notation_that_is_written_is_read_back(lat_deg, lon_deg, notation):
    assert apart_m((lat_deg, lon_deg), read_position(write_position((lat_deg, lon_deg), notation))) < 1.5


@pytest.mark.parametrize(
    ("position", "zone", "epsg"),
    [(FIELD, "55H", 32755), ((37.4, -122.3), "10S", 32610), ((60.4, 5.3), "32V", 32632)],
)
def test_utm_agrees_with_proj(position, zone, epsg):
    (east,), (north,) = rasterio.warp.transform("EPSG:4326", f"EPSG:{epsg}", [position[1]], [position[0]])
    assert write_position(position, Notation.UTM) == f"{zone} {east:.0f} {north:.0f}"
    assert apart_m(position, read_position(f"{zone} {east:.2f} {north:.2f}")) < 0.05


@pytest.mark.parametrize(
    "text",
    [
        "-35.363261 149.165230",
        "(−35.363261°, 149.16523°)",
        "-35,363261; 149,16523",
        "-35,363261 149,16523",
        "lat: -35.363261, lon: 149.16523",
        "149.16523E 35.363261S",
        "S35 21.7957 E149 09.9138",
        "-35 21.7957 149 9.9138",
        "35°21'47.74\"S, 149°09'54.83\"E",
        "35º 21′ 47.74″ s 149º 9′ 54.83″ e",
        "-35°21'47.74\" 149°09'54.83\"",
        "UTM 55H 0696719 6084520",
        "55 H 696719mE 6084520mN",
        "55S 696719 6084520",
        "55hfa9671984519",
        "geo:-35.363261,149.165230?q=-35.363261,149.165230",
    ],
)
def test_positions_as_people_type_them(text):
    assert apart_m(FIELD, read_position(text)) < 1.5


def test_a_short_grid_reference_is_the_middle_of_its_square():
    assert apart_m(read_position("55H FA 967 845"), read_position("55H 696750 6084550")) < 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "write it as"),
        ("nan, 3", "write it as"),
        ("45,10,100", "write it as"),
        ("45,5,10,5", "write it as"),
        ("149.16, -35.36", "latitude first"),
        ("lon 10 lat 45", "latitude first"),
        ("-35.3S 149.1E", "minus sign and a letter"),
        ("35.3S 49.1N", "one of E and W"),
        ("35°61'S 149°09'E", "under 60"),
        ("35.5°21'S 149°09'E", "only the last"),
        ("55K 696719 6084520", "not in band K"),
        ("55H 6084520 696719", "easting"),
        ("61H 696719 6084520", "zone"),
        ("55H FA 9671 84519", "same number of digits"),
        ("55H ZZ 96719 84519", "no MGRS square"),
        ("55J FA 96719 84519", "no MGRS square"),
    ],
)
def test_a_position_that_could_be_misread_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_position(text)


@settings(derandomize=True, deadline=None)
@given(st.text("0123456789 .,-°'NSEWHFA", max_size=24))
def test_any_text_gives_a_position_or_a_message(text):
    try:
        lat_deg, lon_deg = read_position(text)
    except InputError as error:
        assert "not a position" in str(error)
    else:
        assert abs(lat_deg) <= 90 and abs(lon_deg) <= 180


@pytest.mark.parametrize("notation", Notation)
def test_settings_and_options_take_every_notation(notation):
    text = write_position(FIELD, notation)
    search, approach = {"area": "a.kml", "last_known_deg": text}, {"site": text, "rally": text}
    read = Settings.model_validate({"search": search, "approach": approach | {"waypoints": [[text, 40]]}})
    frame, (waypoint,) = frame_at("--position", text), read.approach.waypoints
    positions = read.search.last_known_deg, read.approach.site, read.approach.rally, waypoint[:2]
    assert all(apart_m(FIELD, each) < 1.5 for each in (*positions, (frame.lat_deg, frame.lon_deg)))
    assert waypoint[2] == 40
