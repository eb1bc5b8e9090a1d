"""The real encoder on loopback, received by the monitor's decoder and by GStreamer's RTSP client."""

import contextlib
import re
import socket
import subprocess
import threading
import time

import cv2
import numpy as np
import pytest

from payload.adapters.cameras.gstreamer import without_rtsp_buffer
from payload.adapters.video import encoder as encoders
from payload.adapters.video.encoder import EncoderFault, VideoEncoder
from payload.adapters.video.marks import Mark, fitted_size, marked
from payload.adapters.video.stamps import from_ticks, to_ticks
from payload.geometry.lens import Lens
from payload.ground.camera.rtp import FrameAssembler, RtpPacket
from payload.ground.camera.video import VideoReceiver
from payload.pipeline import Assets
from payload.runtime.preflight.camera import CameraProbe, check_camera
from payload.runtime.preflight.video import check_video
from payload.settings import Settings
from payload.settings.video import VideoSettings
from tests.adapters.cameras.opening import opened
from tests.needs import lacking, program
from tests.runtime.waiting import wait_for

SIZE, SOURCE = (160, 120), 77


@pytest.fixture(scope="module", autouse=True)
def installed():
    for element in ("rtspsrc", "x264enc", "avdec_h264"):
        if subprocess.run([program("gst-inspect-1.0"), "--exists", element], check=False).returncode:
            lacking(f"needs GStreamer's {element}; tools/test installs it")


def encoder_to(port, **settings):
    return contextlib.closing(
        VideoEncoder(VideoSettings(address=f"127.0.0.1:{port}", **settings), SIZE, SOURCE)
    )


def plain(colour):
    return np.full((*SIZE[::-1], 3), colour, np.uint8)


def test_a_decoded_picture_has_its_colours_and_names_its_own_frame():
    start_s = 3 * 2**32 / 90_000 - 0.5  # RTP's clock wraps meanwhile
    with contextlib.closing(VideoReceiver("127.0.0.1", 0)) as receiver, encoder_to(receiver.port) as encoder:
        named = []
        for index in range(24):
            receiver.is_live(SOURCE)
            encoder.send(plain((40, 200, 10 * index)), start_s + index / 15)
            if picture := encoder.is_proven and receiver.picture(SOURCE, None, 0.2):
                shown = (from_ticks(picture.ticks, start_s) - start_s) * 15
                colour = cv2.imdecode(np.frombuffer(picture.jpeg, np.uint8), cv2.IMREAD_COLOR)[60, 80]
                assert shown == pytest.approx(round(shown), abs=1e-3)
                assert colour.tolist() == pytest.approx([40, 200, 10 * shown], abs=5)
                named.append(shown)
        assert named and receiver.is_live(SOURCE) and not receiver.is_live(SOURCE + 1)


def test_after_a_lost_packet_nothing_is_shown_until_the_next_key_frame():
    rng, packets = np.random.default_rng(0), []
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        sink.settimeout(60)
        with encoder_to(sink.getsockname()[1], encoder="x264", fps=5) as encoder:
            for index in range(12):
                encoder.send(plain(100) + rng.integers(0, 9, (*SIZE[::-1], 3), np.uint8), index / 5)
                packets.append(RtpPacket.read(sink.recv(2000)))
                while not packets[-1].ends_frame:
                    packets.append(RtpPacket.read(sink.recv(2000)))
    packets.remove(next(packet for packet in packets if packet.ticks == to_ticks(2 / 5)))
    assembler = FrameAssembler()
    assert [packet.ticks // 18_000 for packet in packets if assembler.add(packet)] == [0, 1, *range(5, 12)]


def test_an_encoder_that_is_there_but_fails_gives_way_to_the_next(monkeypatch):
    monkeypatch.setitem(encoders.ENCODERS, "jetson", "identity error-after=2 ! x264enc")
    monkeypatch.setitem(encoders.ENCODERS, "v4l2", "nosuchenc")
    (finding,) = check_video(VideoSettings(address="127.0.0.1"), SIZE)
    assert "the x264 encoder works" in str(finding)
    (finding,) = check_video(VideoSettings(address="127.0.0.1", encoder="v4l2"), SIZE)
    assert "no H.264 encoder works" in str(finding) and "nosuchenc" in str(finding)
    with encoder_to(9, encoder="v4l2") as encoder, pytest.raises(EncoderFault, match="nosuchenc"):
        encoder.send(plain(0), 0.0)


def test_a_mark_rings_its_find_and_leaves_the_frame_alone():
    frame = np.full((960, 1280, 3), 90, np.uint8)
    picture = marked(frame, fitted_size((1280, 960), 640), [Mark("T1", (400.5, 300.5), 60)])
    assert picture.shape == (480, 640, 3) and (frame == 90).all()
    assert picture[150, 200].tolist() == [90] * 3 and picture[150, 170].tolist() == [0, 255, 255]


class RtspCamera:
    """The least RTSP that `rtspsrc` plays. A frame's brightness is its number."""

    DESCRIPTION = "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\n"
    DESCRIPTION += "c=IN IP4 127.0.0.1\r\na=rtpmap:96 H264/90000\r\na=control:video\r\n"

    def __init__(self):
        self.exposed_s, self._stop = [], threading.Event()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"rtsp://127.0.0.1:{self._server.getsockname()[1]}/live"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError), self._server.accept()[0] as client:
            while request := client.recv(4096).decode():
                method, body = request.split()[0], ""
                lines = ["RTSP/1.0 200 OK", re.search(r"CSeq: \d+", request)[0], "Session: 1"]
                if method == "DESCRIBE":
                    body = self.DESCRIPTION
                    lines += ["Content-Type: application/sdp", f"Content-Length: {len(body)}"]
                elif method == "SETUP":
                    ports = re.search(r"client_port=(\d+)-\d+", request)
                    lines.append(f"Transport: RTP/AVP;unicast;{ports[0]}")
                elif method == "PLAY":
                    threading.Thread(target=self._film, args=(int(ports[1]),), daemon=True).start()
                client.sendall(("\r\n".join(lines) + "\r\n\r\n" + body).encode())

    def _film(self, port):
        with encoder_to(port, encoder="x264", fps=5) as encoder:
            encoder.send(plain(0), time.monotonic())  # it is slow to start, and is never compared
            while not self._stop.wait(0.2):
                self.exposed_s.append(time.monotonic())
                encoder.send(plain(8 * (len(self.exposed_s) % 30)), self.exposed_s[-1])

    def close(self):
        self._stop.set()
        self._server.close()


def test_rtsp_frames_that_are_buffered_for_2_s_keep_their_stamps_and_the_check_says_so():
    with contextlib.closing(RtspCamera()) as sender:
        pipeline = f"rtspsrc location={sender.url} latency=2000 protocols=udp ! rtph264depay ! avdec_h264"
        with opened(f"gstreamer:{pipeline}", SIZE) as camera:
            frame = wait_for(lambda: (each := camera.newest()) and each.image.mean() > 60 and each)
            age_s, health = time.monotonic() - frame.exposed_s, camera.health
        number = round(frame.image.mean() / 8)
        error_s = min(abs(frame.exposed_s - true_s) for true_s in sender.exposed_s[number - 1 :: 30])
    assert age_s > 1.9 and error_s < age_s / 2  # stamped on arrival, the error would be the whole age

    settings = Settings(camera={"source": f"gstreamer:{pipeline}", "fps": 5})
    findings = check_camera(CameraProbe(health, frame, 5, 2.0), settings, Assets(Lens.ideal(*SIZE, 1.0)))
    said = "\n".join(map(str, findings))
    assert "2000 ms after their data arrives" in said and "after exposure" not in said
    assert "delay from exposure is not known" in said and "lower any latency" in said


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("rtspsrc location=rtsp://cam/a ! decodebin", "rtspsrc latency=50 location=rtsp://cam/a ! decodebin"),
        ("rtspsrc location=x ! jitter latency=9", "rtspsrc latency=50 location=x ! jitter latency=9"),
        ("rtspsrc location=x latency = 200 ! decodebin", None),
        ("filesrc location=/a/rtspsrc ! decodebin", None),
    ],
)
def test_rtspsrc_gets_a_short_latency_unless_it_states_one(given, expected):
    assert without_rtsp_buffer(given) == (expected or given)
