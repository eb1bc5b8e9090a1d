"""The messages of MAVLink's camera protocol, from the camera's reports."""

import math

from payload import __version__
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import degrees_e7
from payload.adapters.mavlink.quaternions import quaternion_from_euler
from payload.records.camera import CameraReport, Geotag, PhotoReport, TapReport, TapState, VideoState
from payload.settings.video import VideoSettings, split_address

NAME = b"payload"
NAME_BYTES = 32
STREAM_ID = STORAGE_ID = 1
UNKNOWN_E7 = 2**31 - 1
MIB_PER_MB = 1e6 / 2**20
POINT_RADIUS = 0.03  # of the picture's width: the size of the box that a ground station draws
CAPABILITIES = (
    mav.CAMERA_CAP_FLAGS_CAPTURE_IMAGE
    | mav.CAMERA_CAP_FLAGS_HAS_TRACKING_POINT
    | mav.CAMERA_CAP_FLAGS_HAS_TRACKING_RECTANGLE
    | mav.CAMERA_CAP_FLAGS_HAS_TRACKING_GEO_STATUS
)
TRACKING_IDLE, TRACKING_ACTIVE, TRACKING_ERROR = range(3)
TRACKING_STATUS = {
    TapState.FOLLOWED: TRACKING_ACTIVE,
    TapState.STARTING: TRACKING_IDLE,
    TapState.STOPPED: TRACKING_IDLE,
}


def heartbeat() -> Message:
    return mav.MAVLink_heartbeat_message(
        mav.MAV_TYPE_CAMERA, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
    )


def information(report: CameraReport, boot_ms: int) -> Message:
    """The lens is known in pixels only, so its sizes in millimetres are stated as unknown."""
    name = NAME.ljust(NAME_BYTES, b"\0")
    version = sum(int(part) << 8 * place for place, part in enumerate(__version__.split(".")[:3]))
    has_video = report.video is not VideoState.OFF
    flags = CAPABILITIES | has_video * mav.CAMERA_CAP_FLAGS_HAS_VIDEO_STREAM
    return mav.MAVLink_camera_information_message(
        boot_ms, name, name, version, math.nan, math.nan, math.nan, *report.size_px, 0, flags, 0, b""
    )


def settings(boot_ms: int) -> Message:
    return mav.MAVLink_camera_settings_message(boot_ms, mav.CAMERA_MODE_IMAGE, math.nan, math.nan)


def storage(report: CameraReport, boot_ms: int) -> Message:
    total, free = (MIB_PER_MB * size_mb for size_mb in report.disk_mb or (0.0, 0.0))
    status = mav.STORAGE_STATUS_READY if report.disk_mb else mav.STORAGE_STATUS_EMPTY
    return mav.MAVLink_storage_information_message(
        boot_ms, STORAGE_ID, 1, status, total, total - free, free, 0, 0
    )


def capture_status(report: CameraReport, boot_ms: int, busy: bool, interval_s: float, count: int) -> Message:
    free = MIB_PER_MB * report.disk_mb[1] if report.disk_mb else 0.0
    status = 2 * bool(interval_s) + busy
    return mav.MAVLink_camera_capture_status_message(boot_ms, status, 0, interval_s, 0, free, count)


def image_captured(photo: PhotoReport, index: int, boot_ms: int) -> Message:
    """Without a geotag the position is zero, which ground stations take for none."""
    tag = photo.geotag or Geotag(0.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0))
    return mav.MAVLink_camera_image_captured_message(
        *(boot_ms, round(1e6 * (photo.utc_s or 0)), 0),
        *_position(tag.lat_deg, tag.lon_deg, tag.alt_amsl_m),
        round(1e3 * tag.alt_above_home_m),
        quaternion_from_euler(*tag.attitude_rad),
        *(index, bool(photo.name), photo.name.encode()),
    )


def field_of_view(report: CameraReport, boot_ms: int) -> Message:
    tag, unknown = report.geotag, (UNKNOWN_E7,) * 3
    return mav.MAVLink_camera_fov_status_message(
        boot_ms,
        *(_position(tag.lat_deg, tag.lon_deg, tag.alt_amsl_m) if tag else unknown),
        *(_position(*tag.centre) if tag and tag.centre else unknown),
        quaternion_from_euler(*tag.attitude_rad) if tag else [math.nan] * 4,
        *map(math.degrees, report.fov_rad),
    )


def stream_information(report: CameraReport, video: VideoSettings) -> Message:
    """For RTP the address is the bare port to listen on, the one form that every ground station reads."""
    port = str(split_address(video.address[0])[1]).encode()
    head = STREAM_ID, 1, mav.VIDEO_STREAM_TYPE_RTPUDP
    message = mav.MAVLink_video_stream_information_message(*head, *_stream(report, video), NAME, port)
    message.encoding = 1  # H.264. Older releases of pymavlink lack the field, and leave it out
    return message


def stream_status(report: CameraReport, video: VideoSettings) -> Message:
    return mav.MAVLink_video_stream_status_message(STREAM_ID, *_stream(report, video))


def _stream(report: CameraReport, video: VideoSettings) -> tuple[int, float, int, int, int, int, int]:
    flags = mav.VIDEO_STREAM_STATUS_FLAGS_RUNNING * (report.video is VideoState.RUNNING)
    hfov_deg = round(math.degrees(report.fov_rad[0]))
    return flags, video.fps, *report.video_size_px, 1000 * video.bitrate_kbit_s, 0, hfov_deg


def tracking_status(report: TapReport | None) -> Message:
    status = TRACKING_STATUS.get(report.state, TRACKING_ERROR) if report else TRACKING_IDLE
    mode, point, corners = mav.CAMERA_TRACKING_MODE_NONE, [math.nan] * 3, [math.nan] * 4
    if report and status == TRACKING_ACTIVE:
        x, y = report.point
        if size := report.tap.size:
            mode = mav.CAMERA_TRACKING_MODE_RECTANGLE
            corners = [x - size[0] / 2, y - size[1] / 2, x + size[0] / 2, y + size[1] / 2]
        else:
            mode, point = mav.CAMERA_TRACKING_MODE_POINT, [x, y, POINT_RADIUS]
    where = mav.CAMERA_TRACKING_TARGET_DATA_IN_STATUS * (status == TRACKING_ACTIVE)
    return mav.MAVLink_camera_tracking_image_status_message(status, mode, where, *point, *corners)


def _position(lat_deg: float, lon_deg: float, alt_amsl_m: float) -> tuple[int, int, int]:
    return degrees_e7(lat_deg), degrees_e7(lon_deg), round(1e3 * alt_amsl_m)
