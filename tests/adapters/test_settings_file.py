import pytest

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.settings import Settings


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "c.toml").write_text(text, encoding)
        return load_settings(tmp_path / "c.toml")

    return load


def test_a_file_needs_only_what_differs(load):
    assert load("") == load_settings(None) == Settings()
    camera = load("[Camera]\r\nHFOV_deg = 70\r\n", "utf-8-sig").camera
    assert (camera.hfov_deg, camera.mount_deg) == (70, (0, -90, 0))


def test_paths_are_relative_to_the_file(load, tmp_path):
    camera = load('[camera]\ncalibration = "a/lens.yaml"\nsource = "file:clip.mp4"').camera
    assert (camera.calibration, camera.source) == (tmp_path / "a/lens.yaml", f"file:{tmp_path}/clip.mp4")


@pytest.mark.parametrize(
    ("typed", "full"),
    [
        ("Picamera2", "picamera2:0"),
        ("v4l2:2", "v4l2:/dev/video2"),
        ("/dev/v4l/by-path/platform-usb-0:1:1.0", "v4l2:/dev/v4l/by-path/platform-usb-0:1:1.0"),
        ("stream:localhost:5601", "stream:127.0.0.1:5601"),
    ],
)
def test_camera_sources_are_spelt_in_full(load, typed, full):
    assert load(f'[camera]\nsource = "{typed}"').camera.source == full


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[camera]\nhfov = 70", "camera.hfov is not a setting; did you mean hfov_deg"),
        ("[camra]", "did you mean camera"),
        ("[camera]\nbaseline_m = 1", r"baseline_m under \[stereo\]"),
        ("[camera]\nhfov_deg = 190", "camera.hfov_deg = 190: should be less than 180"),
        ("[camera]\nhfov_deg = nan", "camera.hfov_deg"),
        ("[camera]\nmount_deg = [0, -90]", r"mount_deg\[2\] is missing"),
        ("[camera]\nlever_arm_m = [0, 1e300, 0]", r"lever_arm_m\[1\]"),
        ("[camera]\nwidth = 640", "width and height must be given together"),
        ("[camera]\nfps = 1\nFPS = 2", "given twice"),
        ('[camera]\nsource = "webcam"', "should be picamera2"),
        ('[camera]\nsource = "stream:elsewhere:5601"', "loopback"),
        ('[stereo]\nbaseline_m = 1\ncalibration = "a"', "not both"),
        ("[terrain]\nbounds_deg = [2, 0, 1, 1]", "south, west, north, east"),
        ("camera = 3", "camera = 3"),
        ("version = 2", "versions up to 1"),
        ("[camera", "not valid TOML"),
        pytest.param("[camera]\nfps = " + "9" * 5000, "fps|not valid TOML", id="5000 digits"),
        ('[search]\narea = "a\\u0000"', "null character"),
        ('[camera]\nsource = "file:~no-such-user/a.mp4"', "home folder"),
    ],
)
def test_mistakes_are_refused_by_name(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_choice_may_be_in_any_letter_case(tmp_path):
    (tmp_path / "p.toml").write_text('[Vehicle]\nKind = "COPTER"\n')
    assert load_settings(tmp_path / "p.toml").vehicle.kind == "copter"


def test_no_break_spaces_from_a_web_page_read_as_spaces_and_stay_in_good_strings(tmp_path):
    path = tmp_path / "payload.toml"
    path.write_text("[camera]\nfps\u00a0=\u00a012\n", encoding="utf-8")
    assert load_settings(path).camera.fps == 12
    path.write_text('downlink.name = "Plane\u00a01"', encoding="utf-8")
    assert load_settings(path).downlink.name == "Plane\u00a01"
