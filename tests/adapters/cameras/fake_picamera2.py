"""A Camera Module 2 as picamera2 presents it, with the habits of that library that matter here."""

import os
import time
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np

MODES = [
    {"size": size, "bit_depth": bits, "fps": fps, "crop_limits": crop}
    for bits in (10, 8)
    for size, fps, crop in [
        ((640, 480), 103.33, (1000, 752, 1280, 960)),
        ((1640, 1232), 41.85, (0, 0, 3280, 2464)),
        ((1920, 1080), 47.57, (680, 692, 1920, 1080)),
        ((3280, 2464), 21.19, (0, 0, 3280, 2464)),
    ]
]
SCENE_RGB = (200, 100, 10)
BYTE_ORDER = {"RGB888": SCENE_RGB[::-1], "BGR888": SCENE_RGB}
EXPOSURE_US = 8000  # what the default scene needs at a gain of 1
AGC_STAGES = ((100, 1.0), (10_000, 1.5), (30_000, 2.0), (50_000, 4.0), (66_666, 10.0))  # imx219.json's
MAX_DIGITAL_GAIN, CONTROL_DELAY_FRAMES = 4.0, 5
UNSYNCHRONISED_FRAMES = 3

libcamera = SimpleNamespace(
    controls=SimpleNamespace(
        AfModeEnum=SimpleNamespace(Manual=0),
        rpi=SimpleNamespace(SyncModeEnum=SimpleNamespace(Off="off", Server="server", Client="client")),
    )
)


def library(model="imx219", controls=("SyncMode", "SyncFrames"), zoom=1, sync="works"):
    """A new Picamera2 class, which lists in `started` the cameras that have run.

    `sync` may be "no route", "not tuned" or "unheard". SyncMode is advertised in each case.
    """

    class Picamera2(Camera):
        started, in_use = [], set()
        camera_properties = {"Model": model}  # noqa: RUF012
        camera_controls = dict.fromkeys(["FrameDurationLimits", "ExposureTime", *controls])
        scaler_zoom, sync_state = zoom, sync

    return SimpleNamespace(Picamera2=Picamera2)


class Camera:
    sensor_modes = MODES
    needed_us = EXPOSURE_US

    @staticmethod
    def global_camera_info():
        return [{"Num": 0}, {"Num": 1}]

    def __init__(self, number):
        self.notifyme_r, self.notifyme_w = os.pipe()  # only the file object closes its end when collected
        self.notifymeread, self.is_open = os.fdopen(self.notifyme_r, "rb"), False
        if number in self.in_use:
            raise RuntimeError("Camera __init__ sequence did not complete.")
        self.in_use.add(number)
        self.is_open, self.pending = True, []
        self.number, self.hung, self.jobs, self.held, self.stamps_ns = number, False, [], 0, []

    def create_video_configuration(self, main, sensor, controls, buffer_count):
        return {"main": main, "sensor": sensor, "controls": controls, "buffer_count": buffer_count}

    def configure(self, config):
        for name in config["controls"]:
            if name not in self.camera_controls:
                raise RuntimeError(f"Control {name} is not advertised by libcamera")
        self.config, self.controls = config, dict(config["controls"])

    def set_controls(self, controls):
        self.pending.append((len(self.stamps_ns) + CONTROL_DELAY_FRAMES, controls))

    def start(self):
        self.started.append(self)

    def capture_request(self, wait):
        assert wait is False
        future = Future()
        if self.hung or self.jobs or self.held == self.config["buffer_count"]:
            self.jobs.append(future)  # jobs are served in order, so all later ones wait behind it
        else:
            future.set_result(self._expose())
        return SimpleNamespace(get_result=future.result)

    def cancel_all_and_flush(self):
        self.jobs.clear()

    def close(self):
        assert not self.jobs, "the real library would wait here for ever"
        if self.is_open:
            self.in_use.remove(self.number)
            self.notifymeread.close()
            os.close(self.notifyme_w)

    def _exposure(self):
        """As libcamera divides it up: by turns a longer time and more gain, and then digital gain."""
        fixed_us = self.controls.get("ExposureTime")
        time_us, gain = fixed_us or AGC_STAGES[0][0], 1.0
        for stage_us, stage_gain in AGC_STAGES[1:]:
            if not fixed_us:
                time_us = min(stage_us, self.needed_us / gain, self.controls["FrameDurationLimits"][0])
            gain = max(min(stage_gain, self.needed_us / time_us), 1.0)
        digital = min(max(self.needed_us / time_us / gain, 1.0), MAX_DIGITAL_GAIN)
        return {"ExposureTime": round(time_us), "AnalogueGain": gain, "DigitalGain": digital}

    def _sync(self):
        """A server counts itself ready unheard. A client that cannot join the group reports nothing."""
        role, state = self.controls.get("SyncMode", "off"), self.sync_state
        if role == "off" or state == "not tuned" or (state, role) == ("no route", "client"):
            return {}
        is_ready = len(self.stamps_ns) > UNSYNCHRONISED_FRAMES
        return {"SyncReady": is_ready and (role == "server" or state == "works")}

    def _expose(self):
        time.sleep(0.002)
        self.held += 1
        while self.pending and self.pending[0][0] <= len(self.stamps_ns):
            self.controls |= self.pending.pop(0)[1]
        period_ns = 1000 * self.config["controls"]["FrameDurationLimits"][0]
        self.stamps_ns.append(10**12 * (1 + len(self.started) // 3) + len(self.stamps_ns) * period_ns)
        width, height = self.config["main"]["size"]
        mode = next(mode for mode in MODES if mode["size"] == self.config["sensor"]["output_size"])
        scale = min(mode["crop_limits"][2] / width, mode["crop_limits"][3] / height) / self.scaler_zoom
        metadata = {
            "SensorTimestamp": self.stamps_ns[-1],
            **self._exposure(),
            "ScalerCrop": (0, 0, int(width * scale), int(height * scale)),
            **self._sync(),
        }
        self.metadata = metadata
        image = np.full((height, width, 3), BYTE_ORDER[self.config["main"]["format"]], np.uint8)
        return SimpleNamespace(
            get_metadata=lambda: metadata, make_array=lambda _: image, release=self._release
        )

    def _release(self):
        self.held -= 1
