import pytest

from payload.adapters.formats.markers.marks_file import Mark, Surveyed, load_marks, load_survey
from payload.errors import InputError


@pytest.mark.parametrize(
    "content",
    [
        b"image,marker,x_px,y_px\na.jpg,tarp,1.5,20\n",
        "My marks\r\nY (px);X (px);Name;File\r\n\r\n20;1,5;Tarp;C:\\flight\\A.JPG\r\n;;;\r\n".encode(
            "utf-16"
        ),
    ],
)
def test_marks_read_alike_however_they_were_saved(content, tmp_path):
    (tmp_path / "marks.csv").write_bytes(content)
    assert load_marks(tmp_path / "marks.csv") == [Mark("a.jpg", "tarp", 1.5, 20.0)]


def test_a_survey_may_give_heights(tmp_path):
    (tmp_path / "markers.csv").write_text("name,latitude,longitude,alt_amsl_m\nA,-35.5,149,580\nB,1,2,\n")
    assert load_survey(tmp_path / "markers.csv") == {"a": Surveyed(-35.5, 149, 580), "b": Surveyed(1, 2)}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,149,-35", "line 2: lat_deg"),
        ("a,-35", "cut short"),
        ("a,-35,1,49,2", "more cells"),
        ("a,1,2\nA,1,3", "two different places"),
        ("", "no rows"),
    ],
)
def test_a_bad_survey_is_refused_by_line(rows, message, tmp_path):
    (tmp_path / "markers.csv").write_text("marker,lat_deg,lon_deg\n" + rows)
    with pytest.raises(InputError, match=message):
        load_survey(tmp_path / "markers.csv")


def test_a_markers_name_matches_however_its_accents_are_stored(tmp_path):
    (tmp_path / "marks.csv").write_text("image,marker,x,y\na.jpg,ba\u0302che,1,2\n", encoding="utf-8")
    (tmp_path / "markers.csv").write_text("marker,lat,lon\nB\u00e2che,1,2\n", encoding="utf-8")
    assert load_marks(tmp_path / "marks.csv")[0].marker in load_survey(tmp_path / "markers.csv")
