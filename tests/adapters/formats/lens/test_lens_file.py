import json
from contextlib import suppress

import cv2
import numpy as np
import pytest
import yaml

from payload.adapters.formats.lens.lens_file import (
    lens_from_settings,
    load_lens,
    load_stereo_rig,
    rig_from_settings,
)
from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel
from payload.geometry.rotations import from_euler
from payload.settings import Settings

LENS = Lens(640, 480, 500.0, 501.0, 322.0, 238.0, (-0.2, 0.05, 0.001, -0.002))
TURN = from_euler(0.02, -0.03, 0.01)  # right from left
CENTRE = np.array([0.3, 0.01, -0.02])
ROS = """image_width: 640
image_height: 480
camera_matrix:
  rows: 3
  cols: 3
  data: [500, 0, 322, 0, 501, 238, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 4, data: [-0.2, 5e-2, 0.001, -0.002]}
"""
KALIBR = {
    "camera_model": "pinhole",
    "intrinsics": [500, 501, 322, 238],
    "distortion_model": "radtan",
    "distortion_coeffs": list(LENS.distortion),
    "resolution": [640, 480],
}
CAHV = "Dimensions = 640 480\nC = 0 0 0\nA = 0 0 1\nH = 500 0 322\nV = 0 501 238\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="lens", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def opencv_writes(path, **entries):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in entries.items():
        storage.write(name, value)
    storage.release()
    return path


def assert_is_the_rig(rig):
    np.testing.assert_allclose(rig.right_from_left, TURN, atol=1e-9)
    np.testing.assert_allclose(rig.right_in_left_m, CENTRE, atol=1e-9)
    assert (rig.right.fx, rig.right.cy) == pytest.approx((500, 238))


def transform(turn, shift):
    return np.vstack([np.column_stack([turn, shift]), [0, 0, 0, 1]])


@pytest.mark.parametrize("suffix", ["yml", "json", "xml"])
def test_what_opencv_writes_is_read(tmp_path, suffix):
    entries = {"camera_matrix": LENS.matrix, "distortion_coefficients": np.array([LENS.distortion])}
    assert (
        load_lens(opencv_writes(tmp_path / f"a.{suffix}", image_width=640, image_height=480, **entries))
        == LENS
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ROS, "utf-8-sig"),
        (ROS.replace("\n", "\r\n"), "utf-16"),
        (ROS.upper(), "utf-8"),
        (ROS + "\n---\n", "utf-8"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(saved, text, encoding):
    assert load_lens(saved(text, encoding=encoding)) == LENS


def test_equidistant_means_fisheye(saved):
    assert load_lens(saved(ROS.replace("plumb_bob", "equidistant"))).model is LensModel.FISHEYE


def test_cuav_without_a_calibration_gives_an_ideal_lens(saved):
    table = {"K": None, "D": None, "lens": 4.0, "sensorwidth": 5.0, "xresolution": 1280, "yresolution": 960}
    assert load_lens(saved(json.dumps(table))).fx == pytest.approx(1024)


def test_opencvs_stereo_sample_with_its_second_file(tmp_path):
    terms = np.array([LENS.distortion])
    path = opencv_writes(tmp_path / "intrinsics.yml", M1=LENS.matrix, D1=terms, M2=LENS.matrix, D2=terms)
    with pytest.raises(InputError, match="where the second camera is"):
        load_stereo_rig(path)
    opencv_writes(tmp_path / "extrinsics.yml", R=TURN, T=-TURN @ CENTRE[:, None] * 1000)
    with pytest.raises(InputError, match=r"300\.8.* apart"):
        load_stereo_rig(path)
    opencv_writes(tmp_path / "extrinsics.yml", R=TURN, T=-TURN @ CENTRE[:, None])
    assert_is_the_rig(load_stereo_rig(path))


@pytest.mark.parametrize("key", ["T_cn_cnm1", "T_cam_imu", "T_imu_cam"])
def test_kalibr_chains(saved, key):
    step = transform(TURN, -TURN @ CENTRE)
    first = transform(from_euler(1, 0.5, 2), (1, 2, 3))
    poses = {"T_cn_cnm1": (first, step), "T_cam_imu": (first, step @ first)}
    poses["T_imu_cam"] = np.linalg.inv(poses["T_cam_imu"])
    chain = {f"cam{n}": {**KALIBR, key: pose.tolist()} for n, pose in enumerate(poses[key])}
    assert_is_the_rig(load_stereo_rig(saved(yaml.safe_dump(chain))))


def test_a_ros_pair_as_stereo_rectify_leaves_it(saved):
    terms, shift = np.array(LENS.distortion), -TURN @ CENTRE[:, None]
    r1, r2, p1, p2, *_ = cv2.stereoRectify(LENS.matrix, terms, LENS.matrix, terms, (640, 480), TURN, shift)
    paths = [
        saved(f"{ROS}rectification_matrix: {r.tolist()}\nprojection_matrix: {p.tolist()}", name)
        for name, r, p in [("left", r1, p1), ("right", r2, p2)]
    ]
    assert_is_the_rig(load_stereo_rig(*paths))


def cahvor_text(world_from_camera, centre, **more):
    h, v, a = LENS.matrix @ world_from_camera.T
    vectors = {"C": centre, "A": a, "H": h, "V": v, **more}
    return "Dimensions = 640 480\n" + "".join(f"{k} = {' '.join(map(str, x))}\n" for k, x in vectors.items())


def test_a_cahv_pair(saved):
    left = from_euler(1, 0.5, 2)
    texts = cahvor_text(left, np.ones(3)), cahvor_text(left @ TURN.T, 1 + left @ CENTRE)
    assert_is_the_rig(load_stereo_rig(saved(texts[0], "left"), saved(texts[1], "right")))


def test_cahvor_projects_as_its_vectors_say(saved):
    world, r = from_euler(1, 0.5, 2), (0.001, -0.1, 0.02)
    o = world @ TURN[2]
    lens = load_lens(saved(cahvor_text(world, np.zeros(3), O=o, R=r)))
    ray = np.array([0.4, -0.3, 1.0])
    zeta = world @ ray @ o
    aside = world @ ray - zeta * o
    bent = LENS.matrix @ world.T @ (world @ ray + np.polyval(r[::-1], aside @ aside / zeta**2) * aside)
    np.testing.assert_allclose(lens.project(ray), bent[:2] / bent[2], atol=1e-8)


def test_a_file_with_no_size_takes_it_from_the_settings_or_the_frame(saved):
    path = saved(ROS.split("\n", 2)[2])
    assert not load_lens(path).size_known
    assert load_lens(path).fit(640, 480) == LENS
    lens = lens_from_settings(Settings(camera={"calibration": path, "width": 648, "height": 486}))
    assert (lens.width, lens.fx, lens.size_known) == (648, 500, True)
    with pytest.raises(InputError, match=r"1280x960.*640x480"):
        load_lens(path).fit(1280, 960)


def test_settings_rescale_the_lens_and_the_rig(saved):
    chain = {"cam0": KALIBR, "cam1": {**KALIBR, "T_cn_cnm1": transform(TURN, -TURN @ CENTRE).tolist()}}
    settings = Settings(
        camera={"width": 320, "height": 240}, stereo={"calibration": saved(json.dumps(chain))}
    )
    assert lens_from_settings(settings).fx == rig_from_settings(settings).right.fx == 250
    assert rig_from_settings(Settings()) is None
    assert rig_from_settings(Settings(stereo={"baseline_m": 0.5})).right_in_left_m.tolist() == [0.5, 0, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "known format"),
        ("a: 1", "known format"),
        (ROS[:-20], "cut short"),
        (ROS.partition("distortion_model")[0], "distortion_coefficients is missing"),
        (ROS.replace("500", "wide"), "camera_matrix must hold only numbers"),
        (ROS.replace("500", "nan"), "not finite"),
        (ROS.replace("500", "0"), "positive"),
        (ROS.replace("500", "1e300"), "focal length of 1e.300"),
        (ROS.replace("5e-2", "-1e9"), "distortion of -1e.09"),
        (ROS.replace("500, 0, 322, 0, 501, 238, 0, 0", "500, 0, 0, 0, 501, 0, 322, 238"), "row by row"),
        (ROS.replace("640", "640.5"), "whole numbers"),
        (ROS.replace("plumb_bob", "fov"), "fov is not supported"),
        (json.dumps({"cam0": {**KALIBR, "camera_model": "omni"}}), "omni model is not supported"),
        ("[" * 5000, "malformed"),
        ("#" * (2 << 20), "limit"),
        (CAHV + "Model = CAHVOR\n", "O is missing"),
        (CAHV + "E = 0 0 0\n", "CAHVORE"),
        (CAHV.replace("0 501 238", "0 0 1"), "parallel"),
        (CAHV[:-5], "V must be 3"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        load_lens(saved(text))


@pytest.mark.parametrize("text", [ROS, CAHV, json.dumps({"cam0": KALIBR})], ids=["ros", "cahv", "kalibr"])
def test_a_mangled_file_gives_a_usable_lens_or_an_input_error(saved, text):
    rng, loaded = np.random.default_rng(0), 0
    for _ in range(100):
        start = rng.integers(len(text))
        junk = rng.choice(["", "-", "e300", "{", "\n", "[]", ": ", "\0", "9"])
        with suppress(InputError):
            lens = load_lens(saved(text[:start] + junk + text[start + rng.integers(4) :]))
            assert lens.unproject(lens.corners_px).shape == (4, 3)
            loaded += 1
    assert 0 < loaded < 100


def test_every_real_lens_file_loads_and_inverts_in_its_corners(data, caplog):
    paths = [*data.glob("stereo/calib/*/*"), data / "flight/cmac2018/params_half.json"]
    assert len(paths) >= 14
    for path in paths:
        caplog.clear()
        lens = load_lens(path)
        np.testing.assert_allclose(lens.project(lens.unproject(lens.corners_px)), lens.corners_px, atol=1e-6)
        assert ("principal point" in caplog.text) == (path.name == "camerav2_1640x1232.yaml")


def test_real_labels_and_rigs(data):
    calib = data / "stereo/calib"
    mastcam = load_lens(next(calib.glob("cahvor/*.lbl")))
    assert (mastcam.width, mastcam.height) == (1338, 1193)
    assert mastcam.focal_px == pytest.approx(34 / 7.4e-3, rel=0.02)  # 34 mm on 7.4 µm pixels
    for paths, baseline_m in [
        ([calib / "kalibr/euroc_mav_imucam_chain.yaml"], 0.110),
        ([calib / "kalibr/uzhfpv_outdoor_imucam_chain.yaml"], 0.079),
        (sorted(calib.glob("cahvor/splined*")), 2.126),
    ]:
        assert load_stereo_rig(*paths).right_in_left_m[0] == pytest.approx(baseline_m, abs=1e-3)
