import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.adapters.formats.photos.frame_times import Stamp, read_time_table, stamp_in_name, written_stamp
from payload.errors import InputError

T = 1_533_430_844  # 2018-08-05 01:00:44 UTC


@pytest.mark.parametrize(
    ("name", "seconds", "whole"),
    [
        ("2018080501004480Z", T + 0.8, False),
        ("raw2018080501004480z", T + 0.8, False),
        ("2018-08-05T01-00-44.125Z", T + 0.125, False),
        ("20180805T110044.5+1000", T + 0.5, False),
        ("IMG_20180805_010044_250", T + 0.25, False),
        ("cam0_20180805_010044_250000", T + 0.25, False),
        ("DJI_20180805010044_0012_D", T, True),
        ("20180805_010044_2", T, True),
        ("frame_1533430844.75", T + 0.75, False),
        ("1533430844750", T + 0.75, False),
        ("1533430844750000000", T + 0.75, False),
        ("1533430844", T, True),
    ],
)
def test_times_in_names(name, seconds, whole):
    stamp = stamp_in_name(name)
    assert (stamp.seconds, stamp.whole_second) == (pytest.approx(seconds, abs=1e-6), whole)


@pytest.mark.parametrize("name", ["DJI_0034", "frame000123", "20181305010044", "20180805", ""])
def test_other_names_have_no_time(name):
    assert stamp_in_name(name) is None


@given(st.text("0123456789-_:.TZ+ ", max_size=40))
def test_any_name_gives_a_plausible_time_or_none(text):
    for stamp in (stamp_in_name("2018" + text), written_stamp("2018-08-05 01:00:44" + text)):
        assert stamp is None or 9e8 < stamp.seconds < 5e9


@pytest.mark.parametrize(
    "text",
    [
        "file,time\nA.jpg,2018-08-05T01:00:44.5Z\n",
        "\ufeffFrames of Sunday\r\n\r\nTime (UTC);Image\r\n1533430844,5;a.JPG\r\n;\r\n",
        "name\texposure_time\ttimestamp_ms\na.jpg\t0.001\t1533430844500",
        'Filename, Date, DateTime\n"./a.jpg", 2018-08-05, 2018-08-04 20:00:44.5-05:00\n',
        "a.jpg 1533430844.5\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "times.csv").write_text(text, encoding="utf-8")
    assert {name: stamp.seconds for name, stamp in read_time_table(tmp_path / "times.csv").items()} == {
        "a.jpg": T + 0.5
    }


def test_a_table_may_use_the_autopilots_clock(tmp_path):
    (tmp_path / "times.csv").write_text("file,time_boot_ms\na.jpg,12500\n")
    assert read_time_table(tmp_path / "times.csv") == {"a.jpg": Stamp(12.5, since_boot=True)}


@pytest.mark.parametrize("text", ["image,marker,x_px\na.jpg,blue,675.2\n", "time,alt\n1533430844,3\n", ""])
def test_other_tables_are_not_mistaken_for_times(tmp_path, text):
    (tmp_path / "other.csv").write_text(text)
    assert read_time_table(tmp_path / "other.csv") is None


@pytest.mark.parametrize("time", ["05/08/2018 01:00:44", "1.53343E+09", "12.5"])
def test_doubtful_times_are_refused_by_line(tmp_path, time):
    (tmp_path / "times.csv").write_text(f"file,time\na.jpg,{T}\nb.jpg,{time}\n")
    with pytest.raises(InputError, match="line 3"):
        read_time_table(tmp_path / "times.csv")


def test_a_date_and_a_time_in_two_columns(tmp_path):
    (tmp_path / "times.csv").write_text("file,date,time\nimg_001.jpg,2024-05-03,14:03:07.25\n")
    assert read_time_table(tmp_path / "times.csv")["img_001.jpg"].seconds == 1_714_744_987.25
