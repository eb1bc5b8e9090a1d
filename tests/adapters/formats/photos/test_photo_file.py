import math

import cv2
import numpy as np
import PIL.Image
import pytest
from PIL.ExifTags import GPS, Base

from payload.adapters.formats.photos.photo_file import read_photo, read_pixels, why_unreadable
from payload.geometry.rotations import from_euler
from tests.adapters.formats.photos.samples import gps_tags, write_photo

T = 1_533_430_844  # 2018-08-05 01:00:44 UTC
BLUE_ON_TOP = np.concatenate([np.full((16, 48, 3), (255, 0, 0), np.uint8), np.zeros((16, 48, 3), np.uint8)])
LOCAL_TIME = {Base.DateTimeOriginal: "2018:08:05 06:45:44", Base.SubsecTimeOriginal: "050"}


def test_a_real_dji_photo(data):
    photo = read_photo(data / "ground" / "brighton_DJI_0034.jpg")
    pose = photo.pose
    assert (pose.lat_deg, pose.lon_deg) == pytest.approx((46.8426293, -91.9935787), abs=1e-7)
    assert (pose.alt_amsl_m, pose.alt_above_home_m) == (198.51, 40.0)
    assert np.degrees(pose.camera_rad) == pytest.approx((0, -89.9, 44.7))
    assert photo.hfov_deg == pytest.approx(2 * math.degrees(math.atan(6.17 / 2 / 3.61)), abs=1)  # its sensor


def test_a_real_camera_with_gps_gives_its_time_zone_but_no_pose(data):
    photo = read_photo(data / "ground" / "caliterra_9365.jpg")
    assert photo.stamp.seconds == 1_413_742_874  # 18:21:14 UTC, from a clock that said 13:21:14
    assert photo.hfov_deg == pytest.approx(2 * math.degrees(math.atan(6.17 / 2 / 4.5)), abs=0.5)
    assert photo.pose is None


@pytest.mark.parametrize(
    ("exif", "gps", "seconds", "zone_known"),
    [
        (LOCAL_TIME | {Base.OffsetTimeOriginal: "+05:45"}, None, T + 0.05, True),
        (LOCAL_TIME, {GPS.GPSDateStamp: "2018:08:05", GPS.GPSTimeStamp: (1.0, 0.0, 41.0)}, T + 0.05, True),
        (LOCAL_TIME | {Base.OffsetTimeOriginal: "   :  "}, None, T + 0.05 + 5.75 * 3600, False),
    ],
)
def test_exif_times(tmp_path, exif, gps, seconds, zone_known):
    stamp = read_photo(write_photo(tmp_path / "a.jpg", BLUE_ON_TOP, exif, gps)).stamp
    assert (stamp.seconds, stamp.zone_known) == (pytest.approx(seconds, abs=1e-6), zone_known)


def test_survey_cameras_measure_pitch_from_straight_down(tmp_path):
    xmp = "<Camera:Yaw>90</Camera:Yaw><Camera:Pitch>60/2</Camera:Pitch><Camera:Roll>0</Camera:Roll>"
    pose = read_photo(write_photo(tmp_path / "a.jpg", BLUE_ON_TOP, gps=gps_tags(-35.5, -70.25), xmp=xmp)).pose
    assert (pose.lat_deg, pose.lon_deg) == (-35.5, -70.25)
    assert from_euler(*pose.camera_rad)[:, 0] == pytest.approx((0, 0.5, math.sqrt(3) / 2))


@pytest.mark.parametrize("name", ["a.jpg", "přelet.jpg"])
def test_pixels_are_the_sensors_whatever_the_orientation(tmp_path, name):
    path = write_photo(tmp_path / name, BLUE_ON_TOP, orientation=6)
    assert read_photo(path).size == (48, 32)
    assert read_pixels(path)[4] == pytest.approx(BLUE_ON_TOP[4], abs=3)


@pytest.mark.parametrize(("name", "bits"), [("a.png", 16), ("a.png", 10), ("a.tif", 12)])
def test_deep_grey_is_scaled_rather_than_clipped(tmp_path, name, bits):
    levels = np.arange(256, dtype=np.uint16).reshape(16, 16)
    cv2.imwrite(str(tmp_path / name), levels << (bits - 8))
    assert np.array_equal(read_pixels(tmp_path / name), np.dstack([levels] * 3))


def test_a_cut_file_gives_no_pixels_and_a_mutated_one_raises_nothing(tmp_path):
    path = write_photo(tmp_path / "a.jpg", BLUE_ON_TOP, LOCAL_TIME, gps_tags(1, 2))
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for length in range(0, len(whole) - 20, 37):
        path.write_bytes(whole[:length])
        assert read_pixels(path) is None
    for _ in range(300):
        mutant = np.frombuffer(whole, np.uint8).copy()
        mutant[rng.integers(0, 400, 3)] = rng.integers(0, 256, 3)
        path.write_bytes(mutant.tobytes())
        photo = read_photo(path)
        assert photo is None or photo.size[0] > 0


def test_a_picture_that_is_too_large_is_not_called_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 1_000_000)
    cv2.imwrite(str(tmp_path / "map.png"), np.zeros((1500, 1500), np.uint8))
    assert read_pixels(tmp_path / "map.png") is None
    assert why_unreadable(tmp_path / "map.png") == "too large: the limit is 2 megapixels"


def test_a_real_photo_that_is_cut_short_gives_no_pixels_despite_its_whole_thumbnail(data, tmp_path):
    (tmp_path / "cut.jpg").write_bytes((data / "ground/brighton_DJI_0034.jpg").read_bytes()[:500_000])
    assert read_photo(tmp_path / "cut.jpg").pose and read_pixels(tmp_path / "cut.jpg") is None
