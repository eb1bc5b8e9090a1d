"""A card as it comes: each photo's pose and lens are read correctly, or the photo is refused."""

import io
import shutil
import struct

import cv2
import PIL.Image
import pytest
from PIL.ExifTags import IFD, Base

from payload.errors import InputError
from payload.ground.report import write_report
from payload.runtime.replay.from_log import open_log
from payload.settings import Settings
from tests.adapters.formats.photos.samples import gps_tags
from tests.runtime import cards
from tests.runtime.cards import DOWN, Card, dji_tags, draw, is_in_ellipse, tags, worst_miss_m

AT, MARKS = (0, 0, 40), [(5, 12)]


@pytest.fixture
def card(tmp_path):
    return Card(tmp_path)


def test_of_skydios_four_triples_the_cameras_in_ned_counts(card):
    triples = {
        "VehicleOrientationNED": (-2, 127),
        "CameraOrientationNED": (-30, 127),
        "VehicleOrientationFLU": (2, 9),
        "CameraOrientationFLU": (30, 9),
    }
    xmp = "".join(
        tags("drone-skydio", Roll=0, Pitch=pitch, Yaw=yaw).replace("rdf:Description", f"drone-skydio:{name}")
        for name, (pitch, yaw) in triples.items()
    )
    at, marks = (0, 0, 50), [(-52, 69, 0.9)]
    card.add(draw(at, (0, -30, 127), marks), at, xmp)
    with pytest.raises(InputError, match=r"height above the ground; set a \[terrain\] file"):
        card.replay()
    assert worst_miss_m(card.replay(terrain=card.level_terrain()), marks) < 1


def xmp_after_the_pixels_of_a_tiff(card, image):
    packet = f"<rdf:RDF>{dji_tags(AT)}</rdf:RDF>".encode()
    exif, file = PIL.Image.Exif(), io.BytesIO()
    exif.update({700: packet, IFD.GPSInfo: gps_tags(45, 10), IFD.Exif: {Base.FocalLengthIn35mmFilm: 24}})
    exif.load(exif.tobytes())
    PIL.Image.fromarray(image[..., ::-1]).save(file, "TIFF", exif=exif)
    data = file.getvalue()
    entry, moved = (struct.pack("<II", len(packet), at) for at in (data.index(packet), len(data)))
    (card.folder / "DJI_0001.TIF").write_bytes(
        data.replace(entry, moved).replace(packet, bytes(len(packet))) + packet
    )


def position_only_in_xmp(card, image):
    card.add(image, AT, dji_tags(AT, GpsLatitude=45, GpsLongtitude=10), gps=False)


def teal(card, image):
    card.add(
        image, AT, tags("exif", CameraRoll=0, CameraPitch=-90, CameraYaw=0, CameraHorizontalFOV=71.6), mm=0
    )
    return {"terrain": card.level_terrain()}


def older_sensefly(card, image):
    card.add(image, AT, tags("sensefly", RollAngle=0, PitchAngle=0, Heading=0, Height=40))


@pytest.mark.parametrize(
    "write", [xmp_after_the_pixels_of_a_tiff, position_only_in_xmp, teal, older_sensefly]
)
def test_the_pose_is_found_wherever_the_maker_puts_it(card, write):
    tables = write(card, draw(AT, DOWN, MARKS))
    assert worst_miss_m(card.replay(**tables or {}), MARKS) < 0.3


def test_dewarp_data_corrects_the_corners(card):
    at, terms, marks = (0, 0, 100), (-0.27, 0.11, 0, 0, -0.03), [(0, 0, 1), (40, 70, 1), (-55, -80, 1)]
    dewarp = "2020-01-01;537,537,0,0," + ",".join(map(str, terms))
    card.add(draw(at, DOWN, marks, 537, terms), at, dji_tags(at, DewarpFlag=0, DewarpData=dewarp))
    assert worst_miss_m(card.replay(), marks) < 0.5


@pytest.mark.parametrize(
    ("stated", "cause"), [((0, 0, 0), "gimbal angles are all zero"), ((0, -90, 0), "gimbal yaw is zero")]
)
def test_gimbal_angles_that_were_not_recorded_are_refused_unless_the_mount_is_given(card, stated, cause):
    card.add(draw(AT, (0, -90, 180), MARKS), AT, dji_tags(AT, stated, FlightYawDegree=179.9))
    with pytest.raises(InputError, match=f"{cause}.*mount_deg"):
        card.replay()
    assert worst_miss_m(card.replay(camera={"mount_deg": DOWN}), MARKS) < 0.3


def test_a_half_turn_of_both_roll_and_yaw_is_the_same_view(card, caplog):
    card.add(draw(AT, (0, -90, 30), MARKS), AT, dji_tags(AT, (180, -90, -150), FlightYawDegree=30))
    assert worst_miss_m(card.replay(), MARKS) < 0.3 and "gimbal" not in caplog.text


def test_photos_from_below_the_take_off_point_ask_for_terrain(card):
    card.dji(AT, MARKS, RelativeAltitude=-15)
    with pytest.raises(InputError, match=r"below the assumed ground.*\[terrain\]"):
        card.replay()


def test_one_photo_from_below_the_take_off_point_widens_the_others_ellipses(card, caplog):
    card.dji((300, 0, 5), [], RelativeAltitude=-15)
    card.dji(AT, MARKS, RelativeAltitude=20)
    assert is_in_ellipse(*card.replay(), *MARKS) and "DJI_0001.JPG" in caplog.text


@pytest.mark.parametrize("stated", [{"AbsoluteAltitude": 122}, {"RelativeAltitude": 64}])
def test_heights_that_disagree_with_the_terrain_keep_the_find_in_its_ellipse(card, caplog, stated):
    card.dji(AT, [(15, 22)], **stated)
    assert is_in_ellipse(*card.replay(terrain=card.level_terrain()), (15, 22))
    assert not caplog.records


def test_each_flight_on_a_card_has_its_own_sea_level(card, caplog):
    card.dji(AT, MARKS, AbsoluteAltitude=187)
    card.dji((8, 0, 40), MARKS, t_s=3600, AbsoluteAltitude=95)
    for tables in ({}, {"terrain": card.level_terrain()}):
        (target,) = card.replay(**tables)
        assert target.sightings == 2 and worst_miss_m([target], MARKS) < 0.3
    assert "take-off point at 147 m" in caplog.text


def test_every_colour_camera_is_searched_with_its_own_lens_and_the_thermal_one_is_not(card, caplog):
    wide_only, tiny, hot = (10, 20), (1, 1, 0.1), (-5, -5)
    for press in range(3):
        at = (2 * press, 0, 40)
        card.dji(at, [wide_only], name=f"DJI_{press}_W.JPG", t_s=2 * press)
        card.dji(at, [tiny], name=f"zoom/DJI_{press}_Z.JPG", t_s=2 * press, mm=113, size=(640, 480))
        card.dji(at, [hot], name=f"DJI_{press}_T.JPG", t_s=2 * press, mm=40, size=(640, 512))
    targets = card.replay()
    assert len(targets) == 2 and worst_miss_m(targets, [wide_only, tiny]) < 0.3
    assert "DJI_0_T.JPG" in caplog.text and "thermal" in caplog.text


@pytest.mark.parametrize("stated_mm", [24, 48])
def test_digital_zoom_is_used_only_when_a_photo_without_it_shows_what_the_tags_mean(card, stated_mm):
    zoom = {Base.DigitalZoomRatio: 2.0}
    card.add(draw(AT, DOWN, MARKS, cards.focal_px(48)), AT, dji_tags(AT), mm=stated_mm, exif=zoom)
    with pytest.raises(InputError, match=r"digital zoom.*hfov_deg"):
        card.replay()
    card.dji((200, 0, 40), [])
    assert worst_miss_m(card.replay(), MARKS) < 0.3


def test_an_unknown_lens_is_asked_for(card):
    card.add(draw(AT, DOWN, MARKS), AT, dji_tags(AT), mm=0)
    with pytest.raises(InputError, match=r"focal length.*hfov_deg"):
        card.replay()
    assert worst_miss_m(card.replay(camera={"hfov_deg": 71.6}), MARKS) < 0.3


def test_copies_confirm_nothing_and_other_files_are_named(card, caplog):
    original = card.dji(AT, MARKS, name="100MEDIA/DJI_20240531100000_0001_V.JPG", t_s=0)
    shutil.copy(original, card.folder / "best one.jpg")
    card.add(cv2.pyrDown(draw(AT, DOWN, MARKS)), AT, dji_tags(AT), name="small/a.jpg", t_s=0)
    card.dji((900_000, 0, 40), [], name="holiday.jpg", t_s=9999)
    (card.folder / "DJI_202405311000_001_PPKRAW.bin").write_bytes((b"\xd3\x00\x13" + bytes(22)) * 200)
    for name in ("DJI_0002.MP4", "DJI_0003.DNG", "Timestamp.MRK"):
        (card.folder / name).write_bytes(bytes(10))
    (target,) = card.replay()
    assert (target.sightings, target.confirmed) == (1, False) and worst_miss_m([target], MARKS) < 0.3
    for words in ("a copy", "a.jpg", "km from the other photos", "PPKRAW", "ffmpeg", "DJI_0003.DNG", ".MRK"):
        assert words in caplog.text


def test_the_report_names_the_photos_that_were_skipped(card, tmp_path):
    card.dji(AT, MARKS)
    card.add(draw(AT, DOWN, MARKS), AT, "", name="no <pose>.jpg")
    cut = card.dji((10, 0, 40), MARKS, name="cut.jpg")  # which shows only when its pixels are read
    cut.write_bytes(cut.read_bytes()[:-2000])
    card.replay()
    write_report(card.replayed.log_path, tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "skipped no &lt;pose&gt;.jpg: " in report and "skipped cut.jpg: damaged" in report


def test_a_video_is_told_what_to_do(card, cli):
    (card.folder / "DJI_0001.MP4").write_bytes(bytes(100))
    with pytest.raises(InputError, match=r"DJI_0001\.MP4.*ffmpeg"):
        card.replay()
    assert (
        "ffmpeg" in cli("replay", card.folder / "DJI_0001.MP4", "--out", card.folder / "out", status=2).stderr
    )


def test_a_set_lens_that_the_photos_contradict_draws_a_warning(card, caplog):
    card.dji(AT, MARKS)
    card.replay(camera={"hfov_deg": 30})
    assert "unlike that which the photos state" in caplog.text


def test_a_surveys_log_refuses_changes_that_need_the_photos(card, tmp_path):
    card.dji(AT, MARKS)
    card.replay()
    for tables in ({"detect": {"colours": ["blue"]}}, {"camera": {"hfov_deg": 50}}):
        with pytest.raises(InputError, match="replay the folder"):
            open_log(card.replayed.log_path, Settings(**tables), tmp_path)
