import socket
import time
from contextlib import closing

import numpy as np
import pytest

from payload.adapters.cameras import CameraState
from payload.adapters.cameras.source import CameraFault
from payload.adapters.cameras.stream import HEADER, PREFIX, SHAPE, FrameServer, StreamSource
from payload.errors import InputError
from payload.records.frame import Frame
from tests.adapters.cameras.opening import opened
from tests.runtime.waiting import wait_for

COLOUR = np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8)


def served(server, camera, image, **fields):
    def offer():
        server.publish(Frame(0, time.monotonic(), image, **fields))
        return camera.newest()

    return wait_for(offer)


def test_a_stereo_frame_arrives_whole():
    grey = COLOUR[:, :, 1]  # not contiguous
    with closing(FrameServer("127.0.0.1:0")) as server, opened(f"stream:{server.address}") as camera:
        frame = served(server, camera, COLOUR, readout_s=0.02, right=grey, right_exposed_s=7.5)
    np.testing.assert_array_equal(frame.image, COLOUR)
    np.testing.assert_array_equal(frame.right, grey)
    assert (frame.readout_s, frame.right_exposed_s) == (0.02, 7.5)


def test_the_reader_finds_a_server_that_comes_back():
    first = FrameServer("127.0.0.1:0")
    with opened(f"stream:{first.address}") as camera:
        with closing(first):
            frame = served(first, camera, COLOUR)
        assert (frame.right, frame.right_exposed_s) == (None, None)
        wait_for(lambda: "nothing serves" in camera.health.reason)
        camera.newest()
        with closing(FrameServer(first.address)) as second:
            assert served(second, camera, COLOUR).sequence > frame.sequence


def test_a_reader_that_stops_reading_does_not_hold_up_the_publisher():
    big = np.zeros((1080, 1920, 3), np.uint8)
    with closing(FrameServer("127.0.0.1:0")) as server, closing(StreamSource(server.address)) as reader:
        wait_for(lambda: server.publish(Frame(0, 0.0, big)) or reader.read(0.01))
        for sequence in range(1, 1001):
            server.publish(Frame(sequence, 0.0, big))
        wait_for(lambda: (frame := reader.read(0.01)) and frame.sequence == 1000)
        assert server.dropped > 900


@pytest.mark.parametrize(
    ("sent", "problem", "cause"),
    [
        (b"SSH-2.0", InputError, "not a frame stream"),
        (PREFIX.pack(b"PLFS", 2), InputError, "version 2"),
        (PREFIX.pack(b"PLFS", 1) + HEADER.pack(9, 0, 0, 0, 0), CameraFault, "damaged"),
        (
            PREFIX.pack(b"PLFS", 1) + HEADER.pack(1, 0, 0, 0, 0) + SHAPE.pack(60000, 60000, 3),
            CameraFault,
            "limit",
        ),
        (
            PREFIX.pack(b"PLFS", 1) + HEADER.pack(1, 0, 0, 0, 0) + SHAPE.pack(4, 4, 3) + b"cut",
            CameraFault,
            "gone",
        ),
    ],
)
def test_what_is_not_a_frame_is_refused(sent, problem, cause):
    with socket.create_server(("127.0.0.1", 0)) as server:
        reader = StreamSource(f"127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as connection:
            connection.sendall(sent)
        with closing(reader), pytest.raises(problem, match=cause):
            reader.read(60)


def test_a_port_in_use_is_bad_input():
    with closing(FrameServer("127.0.0.1:0")) as server, pytest.raises(InputError, match="in use"):
        FrameServer(server.address)


def test_a_sender_that_starts_late_is_not_a_failed_camera():
    with closing(FrameServer("127.0.0.1:0")) as gone:
        address = gone.address
    with opened(f"stream:{address}") as camera:
        wait_for(lambda: "nothing serves" in camera.health.reason)
        assert camera.health.state is CameraState.STARTING
        with closing(FrameServer(address)) as server:
            served(server, camera, COLOUR)
            assert camera.health.ok and camera.health.restarts == 0
