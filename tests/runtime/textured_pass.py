"""Two lanes over a flat picture with a red square on it, drawn by a homography, with an autopilot's log."""

import math
import struct

import cv2
import numpy as np
import pymap3d
from pymavlink.dialects.v20 import common
from scipy.spatial.transform import Rotation

from tests.runtime.straight_pass import HEIGHT, HFOV_DEG, HOME, SETTINGS, START_UTC_S, WIDTH, utc_name

MOUNT_DEG, POSITION_DELAY_S = (2.0, -1.5, 2.5), 0.25
MARKER_NE_M = (55.0, 9.0)
MARKER = tuple(map(float, pymap3d.ned2geodetic(*MARKER_NE_M, 0, *HOME)[:2]))
HEIGHT_M, SPEED_M_S, LANE_S = 50.0, 12.0, 10.0
FRAME_TIMES_S = [start_s + 1.55 + 0.8 * index for start_s in (0, 20) for index in range(9)]
PX_PER_M, GROUND_PX, NORTH_M, WEST_M = 6, 1400, 170.0, -100.0


def flown(t_s):
    """North, east, and the attitude."""
    lane, along_s = divmod(t_s + 5, 20)
    north_m = SPEED_M_S * (LANE_S + 5 - along_s if lane else along_s - 5)
    return north_m, 16.0 * lane, (0.1 * math.sin(1.6 * t_s), 0.05 * math.sin(t_s), math.pi * lane)


def ground(textured=True):
    random = np.random.default_rng(0)
    layers = (
        cv2.resize(random.normal(0, 14, (n, n)), (GROUND_PX, GROUND_PX), interpolation=cv2.INTER_CUBIC)
        for n in (40, 150, 400)
    )
    image = np.clip(np.array((70, 120, 90)) + textured * sum(layers)[:, :, None], 0, 255).astype(np.uint8)
    x, y = round((MARKER_NE_M[1] - WEST_M) * PX_PER_M), round((NORTH_M - MARKER_NE_M[0]) * PX_PER_M)
    return cv2.rectangle(image, (x - 5, y - 5), (x + 5, y + 5), (30, 30, 220), -1)


def picture(image, t_s, mount_deg):
    north_m, east_m, attitude = flown(t_s)
    turned = Rotation.from_euler("xyz", attitude) * Rotation.from_rotvec(mount_deg, degrees=True)
    ned_from_camera = turned.as_matrix() @ [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    focal_px = WIDTH / 2 / math.tan(math.radians(HFOV_DEG / 2))
    lens = np.array([[focal_px, 0, (WIDTH - 1) / 2], [0, focal_px, (HEIGHT - 1) / 2], [0, 0, 1]])
    offset = [[0, -1 / PX_PER_M, NORTH_M - north_m], [1 / PX_PER_M, 0, WEST_M - east_m], [0, 0, HEIGHT_M]]
    frame = cv2.warpPerspective(image, lens @ ned_from_camera.T @ offset, (WIDTH, HEIGHT))
    noise = np.random.default_rng(round(100 * t_s)).normal(0, 2, frame.shape)
    return np.clip(frame + noise, 0, 255).astype(np.uint8)


def tlog():
    link, data = common.MAVLink(None, 1, 1), b""
    for tick in [*range(100), *range(200, 300)]:
        t_s, heights_mm = tick / 10, (round((HOME[2] + HEIGHT_M) * 1e3), round(HEIGHT_M * 1e3))
        lat, lon, _ = pymap3d.ned2geodetic(*flown(t_s - POSITION_DELAY_S)[:2], 0, *HOME)
        north_cm_s, boot_ms = round(SPEED_M_S * (100 if tick < 100 else -100)), 100_000 + 100 * tick
        rates = np.subtract(flown(t_s + 1e-3)[2], flown(t_s)[2]) / 1e-3
        for message in (
            link.heartbeat_encode(2, 3, 129, 3, 4),
            link.attitude_encode(boot_ms, *flown(t_s)[2], *rates),
            link.global_position_int_encode(
                boot_ms, round(lat * 1e7), round(lon * 1e7), *heights_mm, north_cm_s, 0, 0, 0
            ),
        ):
            data += struct.pack(">Q", START_UTC_S * 10**6 + tick * 10**5) + message.pack(link)
    return data


def write_folder(folder, textured=True, mount_deg=MOUNT_DEG):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "flight.tlog").write_bytes(tlog())
    (folder / "payload.toml").write_text(SETTINGS + "[record]\nframe_rate_hz = 2\n")
    image = ground(textured)
    for t_s in FRAME_TIMES_S:
        frame = picture(image, t_s, mount_deg)
        cv2.putText(frame, "CAM 1 REC 4K", (8, 230), cv2.FONT_HERSHEY_SIMPLEX, 0.9, (255, 255, 255), 2)
        (folder / utc_name(t_s)).write_bytes(cv2.imencode(".png", frame)[1].tobytes())
    return folder
