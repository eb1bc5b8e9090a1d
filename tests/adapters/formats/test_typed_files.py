"""Files as people type them and spreadsheets save them."""

import numpy as np
import pytest

from payload.adapters.formats.markers.marks_file import load_marks, load_survey
from payload.adapters.formats.terrain.point_cloud import read_point_cloud
from payload.adapters.settings_file import load_settings
from payload.errors import InputError


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_text(text, encoding)
        return tmp_path / "file"

    return save


def test_markers_may_be_named_with_a_hash_and_no_row_goes_in_silence(saved, caplog):
    survey = load_survey(saved("marker,lat_deg,lon_deg\n# a note, in words\n#1,1,2\n#2,3,4\nc,5,6\n"))
    marks = load_marks(saved("marker,image,x_px,y_px\n#1,a.jpg,10,20\n#2,a.jpg,30,40\nc,a.jpg,50,60\n"))
    assert list(survey) == [mark.marker for mark in marks] == ["#1", "#2", "c"] and not caplog.text
    assert list(load_survey(saved("marker,lat,lon\n# a,1,2\n#b,3,4\n"))) == ["#b"]
    assert "line 2 is left out" in caplog.text and "line 3: '#b' is read as a name" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\na,35°21.7957'S,149°09.9138'E\n",
        "name;lat;lon\na;35,363261S;149,16523E\n",
        "name,utm\na,55H 696719 6084520\n",
        "name,mgrs\na,55HFA9671984519\n",
        'name,position\na,"-35.363261,149.16523"\n',
    ],
)
def test_a_survey_takes_every_notation(saved, text):
    marker = load_survey(saved(text))["a"]
    assert (marker.lat_deg, marker.lon_deg) == pytest.approx((-35.363261, 149.16523), abs=1e-5)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a.jpg,a,,2\n", "line 2: x_px is empty; fill it in"),
        ("a.jpg,a,1\na.jpg,b,1,2\n", "line 2: y_px is empty; fill it in"),
        ("#REF!,a,1,2\n", "line 2: image is the spreadsheet error #REF!"),
    ],
)
def test_a_bad_cell_of_marks_is_named(saved, rows, cause):
    with pytest.raises(InputError, match=cause):
        load_marks(saved("image,marker,x_px,y_px\n" + rows))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,z\n#DIV/0!,1.25,10.02\n1.5,-1.25,10.11\n", "line 2 has the spreadsheet error #DIV/0!"),
        ("1;2;3\n\n4;5;#N/A\n", "line 3 has the spreadsheet error #N/A"),
        ("x,y,z\n\n1,2,3\n# a note\n4,,6\n7,8,9\n", "line 5 does not give x, y and z"),
    ],
)
def test_a_bad_row_of_a_cloud_is_named_by_its_line(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_point_cloud(saved(text))


def test_a_clouds_comments_are_still_passed_over(saved):
    assert read_point_cloud(saved("#NOTE! in metres\n1 2 3\n#4 5 6\n")) == pytest.approx(
        np.array([[1, 2, 3]])
    )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Мове Метигу", "cp1251"), ("Łódź", "cp1250"), ("捜索", "cp932"), ("Αετός", "cp1253")],
)
def test_a_name_in_another_code_page_is_refused_but_a_comment_is_not(saved, name, encoding):
    with pytest.raises(InputError, match=r"line 2 .*save the file as UTF-8"):
        load_settings(saved(f'[downlink]\nname = "{name}"\n', encoding))
    assert load_settings(saved(f'[downlink]\nname = "a"  # {name}\n', encoding)).downlink.name == "a"


def test_a_western_name_is_read(saved):
    assert load_settings(saved('[downlink]\nname = "Möwe Süd"\n', "cp1252")).downlink.name == "Möwe Süd"


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("enabled=True", "true or false, in lower case"),
        ("fence = “a.kml”", "straight quotes"),
        (r'fence = "C:\Users\a.kml"', "Windows path"),
        ("fence = a.kml", "text in quotes"),
        ("max_height_m = 100,5", "decimals with a point"),
        ("max_height_m = 100 m", "without a unit"),
        ("fence = None", "delete its line"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_slip_in_toml_gets_advice(saved, line, advice, end):
    with pytest.raises(InputError, match=advice):
        load_settings(saved(f"[guidance]\n{line}{end}"))
