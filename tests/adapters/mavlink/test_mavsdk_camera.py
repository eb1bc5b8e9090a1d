"""`payload run` as a camera, with MAVSDK's camera plug-in and a GStreamer client as the ground station."""

import contextlib
import json
import math
import re

import pymap3d
import pytest
from mavsdk.plugins.camera import Camera, CameraError
from mavsdk.plugins.mavlink_direct import MavlinkDirect
from PIL import Image

from payload.adapters.cameras.gstreamer import GStreamerSource
from payload.settings.camera import CameraSettings
from payload.sim.live.connection import Connection, Routed
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import ThreadedSimulator
from payload.sim.scenario import Scenario
from tests.adapters.mavlink.test_mavsdk import listening
from tests.adapters.video.test_encoder import installed  # noqa: F401
from tests.runtime.waiting import free_port, wait_for

HEIGHT_M, HOME = 30, Scenario().home
CLIENT = (
    "udpsrc address=127.0.0.1 port={} caps=application/x-rtp,encoding-name=H264 ! rtph264depay ! avdec_h264"
)


def from_home_m(lat_deg, lon_deg):
    return pymap3d.geodetic2ned(lat_deg, lon_deg, 0, HOME.lat_deg, HOME.lon_deg, 0)[:2]


def succeeds(action, *arguments):
    """A loaded machine can outlast MAVSDK's retries."""
    with contextlib.suppress(CameraError):
        action(*arguments)
        return True
    return False


def test_mavsdk_finds_the_camera_takes_a_photo_reads_the_stream_and_tracks_a_point(tmp_path):
    scenario = Scenario(
        duration_s=900,
        aircraft={"kind": "copter", "height_m": HEIGHT_M, "mode": "loiter"},
        camera={"rate_hz": 3},
        markers=[{"north_m": 4.0, "east_m": -6.0, "colour": "red"}],
    )
    radio_port, video_port = free_port(), free_port()
    tables = {
        "camera": {"width": 320, "height": 240, "hfov_deg": 60},
        "vehicle": {"kind": "copter"},
        "loop": {"rate_hz": 3},  # deadlines that a busy machine meets, or the video would be shed
        "video": {"address": f"127.0.0.1:{video_port}", "fps": 3},
    }
    with contextlib.ExitStack() as parts:
        simulator = ThreadedSimulator(tmp_path, scenario, tables)
        radio = parts.enter_context(contextlib.closing(Connection(f"udpout:127.0.0.1:{radio_port}")))
        simulator.link = Routed(simulator.link, radio)
        parts.enter_context(contextlib.closing(simulator))
        service = parts.enter_context(contextlib.closing(ServiceProcess(simulator.config)))
        service.wait_ready()
        sdk = parts.enter_context(listening(radio_port))
        simulator.start()
        aircraft = wait_for(sdk.get_systems)[0]
        camera, link, heard, photos = Camera(aircraft), MavlinkDirect(aircraft), [], []
        link.subscribe_message(
            "STATUSTEXT", lambda message, _: heard.append(json.loads(message.fields_json)["text"])
        )
        camera.subscribe_capture_info(lambda photo, _: photos.append(photo))

        (found,) = service.wait_until(lambda: camera.camera_list().cameras)
        assert (found.component_id, found.model_name, found.horizontal_resolution_px) == (105, "payload", 320)
        service.wait_until(lambda: any(text.startswith("T1 red") for text in heard))

        service.wait_until(lambda: succeeds(camera.take_photo, 105))
        photo = service.wait_until(lambda: photos)[0]
        assert photo.is_success and photo.position.relative_altitude_m == pytest.approx(HEIGHT_M, abs=1)
        assert math.hypot(*from_home_m(photo.position.latitude_deg, photo.position.longitude_deg)) < 1
        assert abs(photo.attitude_quaternion.y) == pytest.approx(0.5**0.5, abs=0.03)  # it looks down
        with Image.open(simulator.logs / photo.file_url) as picture:
            assert picture.size == (320, 240)

        port = service.wait_until(lambda: camera.get_video_stream_info(105).settings.uri)
        assert int(port) == video_port
        client = parts.enter_context(
            contextlib.closing(GStreamerSource(CLIENT.format(port), CameraSettings()))
        )
        image = service.wait_until(lambda: client.read(0.1)).image.astype(int)
        x, y = round(159.5 - 6 / HEIGHT_M * 277), round(119.5 - 4 / HEIGHT_M * 277)
        around = image[y - 25 : y + 25, x - 25 : x + 25]
        assert image.shape == (240, 320, 3) and image[y, x, 2] - image[y, x, 1] > 60  # the red marker
        assert (around[..., 1:].min(axis=2) - around[..., 0] > 130).sum() > 60  # and its yellow ring

        service.wait_until(lambda: succeeds(camera.track_point, 105, 0.75, 0.75, 0.05))
        service.wait_until(lambda: any(re.fullmatch(r"Tap \d is T\d: following it", text) for text in heard))
        find = service.wait_until(lambda: re.search(r"T\d tap \d (\S+) (\S+)", "\n".join(heard)))
        expected_m = -60 / 277 * HEIGHT_M, 80 / 277 * HEIGHT_M
        assert math.dist(from_home_m(float(find[1]), float(find[2])), expected_m) < 1
        camera.destroy()
