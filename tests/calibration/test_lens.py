import json
import math
import shutil

import cv2
import numpy as np
import pytest

from payload.adapters.assets import load_assets
from payload.adapters.formats.lens.lens_file import load_lens
from payload.adapters.formats.lens.writer import save_lens
from payload.adapters.settings_file import load_settings
from payload.calibration.boards import Board, BoardView, Pattern, find_board
from payload.calibration.lens import fit_lens
from payload.calibration.stereo import fit_stereo, pair_up
from payload.cli.commands import calibrate
from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel
from payload.geometry.rotations import from_rotation_vector

PINHOLE = Lens(640, 480, 520.0, 522.0, 325.0, 236.0, (-0.2, 0.06, 0.001, -0.001, 0.0))
FISHEYE = Lens(640, 480, 230.0, 231.0, 316.0, 243.0, (0.02, -0.01, 0.002, 0.0), LensModel.FISHEYE)
BOARD = Board(9, 6, 0.03)


def board_poses(count, range_m, tilt_rad=0.5, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        turn = from_rotation_vector(rng.uniform(-1, 1, 3) * (tilt_rad, tilt_rad, 0.4))
        middle = np.append(rng.uniform(-0.07, 0.07, 2), range_m * rng.uniform(0.9, 1.2))
        yield (BOARD.points_m - BOARD.points_m.mean(axis=0)) @ turn.T + middle


def views_of(lens, boards, tmp_path, side="left"):
    rng = np.random.default_rng(1)
    return [
        BoardView(tmp_path / f"{side}{index}.png", (640, 480), rng.normal(lens.project(points), 0.1))
        for index, points in enumerate(boards)
    ]


def test_the_pi_cameras_focal_length_matches_its_authors(cli, data, tmp_path):
    (tmp_path / "cut.jpg").write_bytes(b"\xff\xd8\xff")
    cv2.imwrite(str(tmp_path / "wall.png"), np.full((60, 80), 200, np.uint8))
    boards = data / "stereo" / "chessboard" / "picam_v2"
    done = cli("calibrate", "lens", boards, tmp_path, "--out", tmp_path / "lens.yaml", "--json")
    assert "cut.jpg: damaged" in done.stderr and "wall.png: no whole 9x6" in done.stderr
    assert len(json.loads(done.stdout)["pictures"]) == 10
    assert load_lens(tmp_path / "lens.yaml").focal_px == pytest.approx(1329, rel=0.01)


def test_the_real_stereo_set_fits_and_replaces_a_baseline_in_the_settings(data, tmp_path, capsys):
    config = tmp_path / "payload.toml"
    config.write_text("[stereo]\nbaseline_m = 1.0\nthreads = 2\n")
    boards = data / "stereo" / "chessboard" / "opencv_stereo"
    calibrate.stereo(boards, 25.0, out=tmp_path / "rig.yaml", save=config, as_json=True)
    assert json.loads(capsys.readouterr().out)["rms_px"] < 0.3
    settings = load_settings(config)
    assert load_assets(settings).rig.right_in_left_m == pytest.approx([3.33 * 0.025, 0, 0], abs=0.002)
    assert settings.stereo.threads == 2


def test_a_lens_of_another_shape_than_the_frames_stays_out_of_the_settings(data, tmp_path):
    config, text = tmp_path / "payload.toml", "[camera]\nwidth = 1280\nheight = 720\n"
    config.write_text(text)
    boards = sorted((data / "stereo" / "chessboard" / "opencv_stereo").glob("left0*"))
    with pytest.raises(InputError, match="1280x720 but the lens is for 640x480"):
        calibrate.lens(boards, out=tmp_path / "lens.yaml", save=config)
    assert config.read_text() == text and load_lens(tmp_path / "lens.yaml").width == 640


def test_copies_of_one_picture_are_refused(data, tmp_path):
    for index in range(6):
        shutil.copy(
            data / "stereo" / "chessboard" / "opencv_stereo" / "left01.jpg", tmp_path / f"{index}.jpg"
        )
    with pytest.raises(InputError, match="tilt"):
        calibrate.lens([tmp_path], out=tmp_path / "lens.yaml")
    assert not (tmp_path / "lens.yaml").exists()


@pytest.mark.parametrize(("lens", "range_m"), [(PINHOLE, 0.45), (FISHEYE, 0.15)])
def test_a_known_lens_is_recovered_past_a_bad_picture_and_saved(lens, range_m, tmp_path, caplog):
    views = views_of(lens, board_poses(10, range_m), tmp_path)
    views[3].pixels[::2] += 4.0
    fit = fit_lens(views, BOARD, lens.model)
    assert "left3.png" in caplog.text and len(fit.views) == 9
    save_lens(tmp_path / "lens.yaml", fit.lens, fit.rms_px)
    loaded = load_lens(tmp_path / "lens.yaml")
    assert loaded.model is lens.model and loaded.distortion == pytest.approx(fit.lens.distortion)
    assert loaded.matrix == pytest.approx(lens.matrix, abs=2.5)
    storage = cv2.FileStorage(str(tmp_path / "lens.yaml"), cv2.FILE_STORAGE_READ)
    assert storage.getNode("camera_matrix").mat() == pytest.approx(loaded.matrix)


@pytest.mark.parametrize(("count", "tilt_rad", "message"), [(4, 0.5, "needs 5"), (8, 0.0, "tilt")])
def test_few_or_untilted_boards_are_refused(count, tilt_rad, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fit_lens(views_of(PINHOLE, board_poses(count, 0.45, tilt_rad), tmp_path), BOARD, LensModel.PINHOLE)


def test_a_fisheye_rig_survives_a_reversed_board_and_a_false_pair(tmp_path, monkeypatch, caplog):
    turn, centre_m = from_rotation_vector((0.01, -0.03, 0.02)), np.array([0.05, 0.002, -0.001])
    boards = list(board_poses(9, 0.17))
    in_right = [(points - centre_m) @ turn.T for points in boards]
    in_right[1], in_right[2] = in_right[1][::-1], in_right[2] + (0.01, 0, 0)
    sides = views_of(FISHEYE, boards, tmp_path), views_of(FISHEYE, in_right, tmp_path, "right")
    found = {view.path: view for views in sides for view in views}
    monkeypatch.setattr("payload.calibration.stereo.find_boards", lambda paths, _: [found[p] for p in paths])
    left, right = ([view.path for view in views] for views in sides)
    fit = fit_stereo(left, right, BOARD, LensModel.FISHEYE)
    assert fit.pairs == 8 and "left2.png: the board moved" in caplog.text
    assert fit.rig.right_in_left_m == pytest.approx(centre_m, abs=5e-4)
    assert fit.rig.right_from_left == pytest.approx(turn, abs=math.radians(0.3))


def test_pictures_pair_by_name_or_number_and_never_by_position(tmp_path):
    a1, a2, b2, b3 = (tmp_path / name for name in ("camA_1.png", "camA_2.png", "camB_02.png", "camB_03.png"))
    assert pair_up([a1, a2], [b2, b3]) == [(a2, b2)]
    with pytest.raises(InputError, match="paired"):
        pair_up([a1], [b3])


@pytest.mark.parametrize(
    ("board", "ink"), [(Board(7, 5, 50.0, Pattern.DOTS), 0), (Board(4, 9, 80.0, Pattern.STAGGERED_DOTS), 255)]
)
def test_dots_are_found_in_the_boards_own_order(board, ink):
    picture, centres = np.full((480, 640), 255 - ink, np.uint8), board.points_m[:, :2] + (150, 80)
    for x, y in centres.astype(int).tolist():
        cv2.circle(picture, (x, y), 12, ink, -1, cv2.LINE_AA)
    assert min(np.abs(each - centres).max() for each in board.orderings(find_board(picture, board))) < 0.3
