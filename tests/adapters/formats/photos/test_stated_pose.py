import math

import numpy as np
import pytest
from PIL.ExifTags import GPS, Base
from scipy.spatial.transform import Rotation

from payload.adapters.formats.photos.photo_file import read_photo
from payload.geometry.rotations import from_euler
from tests.adapters.formats.photos.samples import gps_tags, write_photo

IMAGE = np.zeros((300, 400, 3), np.uint8)
HERE = gps_tags(45, 10) | {GPS.GPSAltitude: 150.0}
DOWN = {"GimbalRollDegree": 0, "GimbalPitchDegree": -90, "GimbalYawDegree": 10}


def tags(prefix, **values):
    return (
        f"""<rdf:Description {" ".join(f'{prefix}:{name}="{value}"' for name, value in values.items())}/>"""
    )


def triple(name, roll, pitch, yaw):
    return tags("drone-skydio", Roll=roll, Pitch=pitch, Yaw=yaw).replace(
        "rdf:Description", f"drone-skydio:{name}"
    )


@pytest.fixture
def photo(tmp_path):
    return lambda xmp, exif=None, gps=HERE, image=IMAGE: read_photo(
        write_photo(tmp_path / "a.jpg", image, exif, gps, xmp)
    )


# Each of these looks 30° below the horizon, towards 127°.
@pytest.mark.parametrize(
    ("xmp", "make", "above_home_m"),
    [
        (tags("drone-dji", GimbalPitchDegree=-30, GimbalYawDegree=127, RelativeAltitude=50), "DJI", 50),
        (
            tags("drone", GimbalPitchDegree=-30, GimbalYawDegree=127, RelativeAltitude=50),
            "Autel Robotics",
            50,
        ),
        (tags("Camera", Pitch=60, Yaw=127, Roll=0, AboveGroundAltitude="100/2"), "Autel Robotics", 50),
        (
            triple("VehicleOrientationNED", 0, -2, 120)
            + triple("CameraOrientationNED", 0, -30, 127)
            + triple("CameraOrientationFLU", 0, 30, 9),
            "Skydio",
            None,
        ),
        (
            tags("Camera", Pitch=1, Yaw=2, Roll=3, AboveGroundAltitude=50)
            + tags("drone-parrot", CameraRollDegree=0, CameraPitchDegree=-30, CameraYawDegree=127),
            "Parrot",
            50,
        ),
        (tags("drone-yuneec", GimbalPitch=-30, GimbalYaw=127, AboveHomeAltitude=50), "Yuneec", 50),
        (
            tags("exif", PlatformRoll=0, PlatformPitch=-5, PlatformYaw=127, CameraPitch="-50/2", CameraYaw=0),
            "Teledyne FLIR",
            None,
        ),
        (tags("sensefly", RollAngle=0, PitchAngle=60, Heading=127, Height=50), "Canon", 50),
    ],
    ids=["DJI", "Autel", "older Autel", "Skydio", "Parrot", "Yuneec", "Teal", "senseFly"],
)
def test_each_maker_gives_the_same_view(photo, xmp, make, above_home_m):
    pose = photo(xmp, {Base.Make: make}).pose
    expected = Rotation.from_euler("ZYX", (127, -30, 0), degrees=True).as_matrix()
    assert from_euler(*pose.camera_rad) == pytest.approx(expected, abs=1e-9)
    assert (pose.lat_deg, pose.lon_deg, pose.alt_amsl_m, pose.alt_above_home_m) == (45, 10, 150, above_home_m)
    assert pose.stabilised == (make != "Canon")


def test_a_real_sensefly_photo(data):
    photo = read_photo(data / "flight/seneca/IMG_0446.jpg")
    assert (photo.pose.alt_amsl_m, photo.pose.alt_above_home_m) == pytest.approx((313.99, 66.11), abs=0.01)
    assert photo.stamp.seconds == 1_370_367_483  # 17:38:03 UTC, from a camera that said 13:37:29
    assert photo.hfov_deg == pytest.approx(2 * math.degrees(math.atan(6.17 / 2 / 4.3)), abs=0.5)


@pytest.mark.parametrize(
    ("xmp", "gps", "cause"),
    [
        (tags("drone-dji", **DOWN | {"GimbalPitchDegree": -900}), HERE, "pitch angle is beyond"),
        (tags("drone-dji", **DOWN | {"GimbalYawDegree": "nan"}), HERE, "yaw angle is missing"),
        (tags("drone-dji", **DOWN | {"GimbalRollDegree": ""}), HERE, "roll angle is missing"),
        (tags("Camera", Pitch=0, Yaw=0), HERE, "roll angle is missing"),
        (tags("drone-dji", **DOWN, RelativeAltitude=40_000), HERE, "height is over"),
        (tags("drone-dji", **DOWN, AbsoluteAltitude=-4e6), HERE, "altitude is outside"),
        (tags("drone-dji", **DOWN, GpsLatitude=0, GpsLongitude=0), None, "no valid position"),
        (tags("drone-dji", **DOWN), HERE | {GPS.GPSStatus: "V"}, "no valid position"),
        (tags("unheard-of", Roll=0, Pitch=-90, Yaw=0), HERE, "no camera angles in a form that is known"),
        (triple("CameraOrientationFLU", 0, 30, 9), HERE, "no camera angles"),
        (tags("drone-dji", **DOWN)[:-1], HERE, "XMP is damaged"),
    ],
)
def test_a_pose_that_cannot_be_believed_is_refused_with_the_cause(photo, xmp, gps, cause):
    refused = photo(xmp, gps=gps)
    assert refused.pose is None and cause in refused.why_no_pose


@pytest.mark.parametrize(("flag", "sigma_m"), [(50, 0.04), (16, None)])
def test_rtk_accuracy_counts_only_with_a_fix(photo, flag, sigma_m):
    xmp = tags("drone-dji", **DOWN, RtkFlag=flag, RtkStdLat=0.02, RtkStdLon=0.01)
    assert photo(xmp).pose.position_sigma_m == sigma_m


DEWARP = {
    "CalibratedFocalLength": 2800,
    "CalibratedOpticalCenterX": 2000,
    "CalibratedOpticalCenterY": 1500,
    "DewarpData": "2020-01-01;2810,2805,20,-10,-0.27,0.11,0.001,0.002,-0.03",
}


def test_dewarp_data_is_scaled_to_a_shrunk_photo_unless_the_camera_has_applied_it(photo):
    lens = photo(tags("drone-dji", **DEWARP, DewarpFlag=0)).lens
    assert (lens.fx, lens.fy, lens.cx, lens.cy) == pytest.approx((281, 280.5, 201.5, 148.5))
    assert lens.distortion == (-0.27, 0.11, 0.001, 0.002, -0.03) and lens.calibrated
    flat = photo(tags("drone-dji", **DEWARP, DewarpFlag=1)).lens
    assert (flat.fx, flat.distortion) == (280, ())


def test_pix4d_terms_are_put_in_opencvs_order(photo):
    xmp = tags(
        "Camera", PerspectiveFocalLength=3, PrincipalPoint="2.01,1.5", PerspectiveDistortion="1,2,3,4,5"
    )
    lens = photo(xmp, {Base.FocalPlaneXResolution: 100, Base.FocalPlaneResolutionUnit: 4}).lens
    assert (lens.fx, lens.cx, lens.cy, *lens.distortion) == pytest.approx((300, 200.5, 149.5, 1, 2, 4, 5, 3))


def test_a_focal_length_in_the_pixels_of_a_larger_original_is_not_believed(photo):
    exif = {Base.FocalLength: 4.0, Base.FocalPlaneXResolution: 700, Base.FocalPlaneResolutionUnit: 4}
    assert photo("", exif | {Base.FocalLengthIn35mmFilm: 24}).lens.fx == pytest.approx(277.4, abs=0.1)


@pytest.mark.parametrize(
    ("xmp", "exif", "cause"),
    [
        ("", {Base.FocalLength: 4.5}, "does not state"),
        ("", {Base.FocalLengthIn35mmFilm: 6}, "implausible"),
        (
            "",
            {Base.FocalLengthIn35mmFilm: 24, Base.ExifImageWidth: 300, Base.ExifImageHeight: 400},
            "rotated",
        ),
        (tags("GPano", ProjectionType="equirectangular"), {Base.FocalLengthIn35mmFilm: 24}, "panorama"),
        (tags("Camera", ModelType="fisheye"), {Base.FocalLengthIn35mmFilm: 24}, "fisheye"),
    ],
)
def test_a_lens_that_is_not_known_is_not_guessed(photo, xmp, exif, cause):
    refused = photo(xmp, exif)
    assert refused.lens is None and cause in refused.why_no_lens
