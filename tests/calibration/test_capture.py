import socket
import subprocess
import sys
import time
from contextlib import closing

import cv2
import numpy as np
import pytest

from payload.adapters.cameras import open_camera
from payload.adapters.cameras.stream import FrameServer
from payload.calibration import capture
from payload.calibration.boards import Board
from payload.calibration.capture import BoardCollector, CaptureOutcome
from payload.errors import InputError
from payload.geometry.lens import Lens
from payload.records.frame import Frame
from payload.settings import Settings
from tests.runtime.waiting import free_port, wait_for

BLANK = np.full((240, 320, 3), 255, np.uint8)


def board_at(x):
    picture, squares = BLANK.copy(), np.indices((7, 10)).sum(axis=0) % 2
    picture[60:165, x : x + 150] = np.kron(squares, np.full((15, 15), 255))[..., None]
    return cv2.GaussianBlur(picture, (3, 3), 0)


def test_a_board_is_kept_only_when_it_is_whole_still_and_new(tmp_path):
    album = BoardCollector(Board(9, 6), tmp_path)
    shown = [(BLANK, None), *((board_at(x), None) for x in (20, 26, 26, 26, 30, 90)), (board_at(90), BLANK)]
    assert [album.offer(Frame(0, 0.0, left, right=right)) for left, right in shown] == [
        CaptureOutcome.NO_BOARD,
        *(
            CaptureOutcome.MOVING,
            CaptureOutcome.MOVING,
            CaptureOutcome.KEPT,
            CaptureOutcome.SEEN_BEFORE,
            CaptureOutcome.SEEN_BEFORE,
            CaptureOutcome.MOVING,
        ),
        CaptureOutcome.ONE_VIEW,
    ]
    assert [path.name for path in tmp_path.iterdir()] == ["board001.png"]


def test_the_command_saves_a_live_pair_pixel_for_pixel(tmp_path):
    boards, config = tmp_path / "boards", tmp_path / "payload.toml"
    with closing(FrameServer("127.0.0.1:0")) as server:
        config.write_text(f'camera = {{ width = 320, height = 240, source = "stream:{server.address}" }}')
        words = ["calibrate", "capture", boards, "--config", config, "--count", "2"]
        with subprocess.Popen([sys.executable, "-m", "payload", *words], stdout=subprocess.PIPE) as process:

            def has_ended():
                x, now_s = 100 if (boards / "right001.png").exists() else 40, time.monotonic()
                server.publish(Frame(0, now_s, board_at(x), right=board_at(x - 20), right_exposed_s=now_s))
                return process.poll() is not None

            try:
                wait_for(has_ended)
            finally:
                process.kill()
            assert process.returncode == 0 and b"2/2: kept" in process.stdout.read()
    for name, x in (("left001", 40), ("right001", 20), ("left002", 100), ("right002", 80)):
        assert np.array_equal(cv2.imread(str(boards / f"{name}.png")), board_at(x))


def test_a_silent_camera_is_given_up(monkeypatch):
    monkeypatch.setattr(capture, "SILENCE_S", 0.05)
    settings = Settings(camera={"source": f"stream:127.0.0.1:{free_port(socket.SOCK_STREAM)}"})
    with (
        closing(open_camera(settings, Lens.ideal(320, 240, 1.0))) as camera,
        pytest.raises(InputError, match="no frames"),
    ):
        next(capture.looks_of(camera))
