"""After each step, serves those who look through the camera: video, snapshots, photos and its status."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from payload.adapters.video.marks import Mark, fitted_size, marked
from payload.estimation.taps.viewpoints import PastPose, View
from payload.geometry.ellipse import Ellipse
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import FRD_FROM_CAMERA, from_euler, to_euler
from payload.pipeline import Pipeline
from payload.records.arrays import Vec2
from payload.records.camera import (
    CameraReport,
    Geotag,
    SnapshotKept,
    SnapshotReport,
    SwitchVideo,
    TakePhoto,
    VideoState,
)
from payload.records.frame import Blob, Frame
from payload.records.requests import Request
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.records.telemetry import Telemetry
from payload.runtime.background_worker import BackgroundWorker
from payload.runtime.photo_store import PhotoStore
from payload.runtime.video_sender import VideoSender
from payload.settings import Settings

REPORT_EVERY_S, DISK_EVERY_S = 0.5, 10.0
NO_FRAME_S = 2.0  # beyond the time between two frames
MAX_PHOTOS_WAITING = 8
MAX_MARKS = 24
SNAPSHOT_WIDTH_PX = 400

log = logging.getLogger(__name__)


class CameraDesk:
    def __init__(
        self,
        settings: Settings,
        pipeline: Pipeline,
        log_path: Path,
        send: Callable[[Iterable[Request]], None],
    ) -> None:
        """`send` takes requests for the link, from any thread."""
        self._settings, self._pipeline, self._send = settings, pipeline, send
        self._size = pipeline.lens.width, pipeline.lens.height
        # The encoder counts frames, both to its next key frame and for its bit rate.
        fps = min(settings.video.fps, settings.camera.fps, settings.loop.rate_hz)
        video = settings.video.model_copy(update={"fps": fps})
        self._video = VideoSender(video, self._size) if video.address else None
        self._photos = PhotoStore(settings.record, log_path, lambda report: send([report]))
        self._snapshots = BackgroundWorker("snapshot")
        self._asked_s: deque[float] = deque()  # photos that wait for a frame
        self._unposed: deque[tuple[Frame, Lens]] = deque()  # and then for its pose
        self._finds: dict[int, Target] = {}
        self._positions: np.ndarray | None = None  # of those, once they are needed
        self._frame: Frame | None = None
        self._frame_s = self._reported_s = self._measured_s = -math.inf
        self._home_amsl_m: float | None = None
        self._fov: tuple[Lens, Vec2] | None = None

    def keep(
        self,
        frame: Frame | None,
        telemetry: Sequence[Telemetry],
        result: StepResult,
        utc_offset_s: float | None,
        sheds_video: bool = False,
    ) -> None:
        now_s = result.now_s
        self._hear(telemetry, result)
        if frame and frame.image is not None:
            self._frame, self._frame_s = frame, now_s
            self._snapshot(frame, result)
            while self._asked_s:
                self._asked_s.popleft()
                self._unposed.append((frame, self._pipeline.lens))
        if video := self._video:
            if sheds_video != video.is_shed:
                log.warning("Video paused: overloaded or too hot" if sheds_video else "Video resumed")
                video.is_shed = sheds_video
            if frame:
                video.offer(frame, lambda: self._marks(frame, result.blobs), now_s)
        self._save_photos(utc_offset_s, now_s)
        if now_s - self._reported_s >= REPORT_EVERY_S:
            self._report(now_s)

    def _hear(self, telemetry: Sequence[Telemetry], result: StepResult) -> None:
        for record in telemetry:
            if (
                isinstance(record, TakePhoto)
                and len(self._asked_s) + len(self._unposed) >= MAX_PHOTOS_WAITING
            ):
                self._photos.fail("too many were asked for at once", record.received_s)
            elif isinstance(record, TakePhoto):
                self._asked_s.append(record.received_s)
            elif isinstance(record, SwitchVideo) and self._video:
                self._video.is_wanted = record.on
        for target in result.targets:
            self._finds[target.id], self._positions = target, None
            for gone in {*target.aliases} - {target.id} | (
                {target.id} if target.accepted is False else set()
            ):
                self._finds.pop(gone, None)
        if result.vehicle:
            self._home_amsl_m = result.vehicle.home_alt_amsl_m

    def _snapshot(self, frame: Frame, result: StepResult) -> None:
        for kept in result.requests:
            if isinstance(kept, SnapshotKept):
                self._send_snapshot(kept, frame, self._marks(frame, result.blobs))

    def _send_snapshot(self, kept: SnapshotKept, frame: Frame, marks: Sequence[Mark]) -> None:
        def shrink() -> None:
            assert frame.image is not None
            picture = marked(frame.image, fitted_size(self._size, SNAPSHOT_WIDTH_PX), marks)
            self._send([SnapshotReport(kept.based_on_s, kept.request, picture)])

        self._snapshots.submit(shrink)

    def _marks(self, frame: Frame, blobs: Sequence[Blob]) -> list[Mark]:
        """A ring is the size of its find's ellipse, and moves onto the find's blob if the frame has it."""
        local = self._pipeline.local
        if not (self._settings.video.marks and self._finds and local):
            return []
        if (pose := self._pipeline.viewpoints.provisional(_middle_s(frame))) is None:
            return []
        finds, lens = list(self._finds.values()), self._pipeline.lens
        if self._positions is None:
            lat_deg, lon_deg, alt_m = np.array([(f.lat_deg, f.lon_deg, f.alt_amsl_m) for f in finds]).T
            self._positions = np.column_stack((*local.to_ne(lat_deg, lon_deg), -alt_m))
        pixels, marks = View(lens, pose).pixels(self._positions), []
        for index in np.flatnonzero(lens.contains(pixels))[:MAX_MARKS].tolist():
            find, range_m = finds[index], math.dist(self._positions[index], pose.position_ned_m)
            radius_px = Ellipse.holding_95(find.covariance_ne_m2).major_m * lens.focal_px / max(range_m, 1.0)
            pixel = pixels[index, 0], pixels[index, 1]
            own = [
                (math.dist((b.x, b.y), pixel), b.x, b.y, b.length_px)
                for b in blobs
                if b.colour == find.colour
            ]
            if own and min(own)[0] < max(radius_px, 0.05 * lens.width):
                _, x, y, radius_px = min(own)
                pixel = x, y
            marks.append(Mark(find.name, pixel, radius_px))
        return marks

    def _save_photos(self, utc_offset_s: float | None, now_s: float) -> None:
        while self._asked_s and now_s - self._asked_s[0] > NO_FRAME_S + 1 / self._settings.camera.fps:
            self._photos.fail("the camera gives no picture", self._asked_s.popleft())
        while self._unposed and (
            past := self._pipeline.viewpoints.past(_middle_s(self._unposed[0][0]), now_s)
        ):
            frame, lens = self._unposed.popleft()
            tag = self._geotag(past.pose.camera) if isinstance(past, PastPose) else None
            if not isinstance(past, PastPose):
                log.warning("The photo has no geotag: %s", past.value)
            exposed_s = frame.exposed_s - self._settings.locate.camera_delay_s
            utc_s = None if utc_offset_s is None else exposed_s + utc_offset_s
            self._photos.save(frame, lens, tag, utc_s)

    def _geotag(self, pose: CameraPose) -> Geotag | None:
        if (surface := self._pipeline.surface) is None:
            return None
        local, (north_m, east_m, down_m) = surface.local, pose.position_ned_m.tolist()
        lat_deg, lon_deg = map(float, local.to_lat_lon(north_m, east_m))
        true_from_ned = from_euler(0.0, 0.0, -local.north_bearing_rad(lat_deg, lon_deg))
        attitude_rad = to_euler(true_from_ned @ pose.ned_from_camera @ FRD_FROM_CAMERA.T)
        ((*centre_ne_m, centre_down_m),) = surface.meet(
            pose.position_ned_m, pose.ned_from_camera[:, 2][None].copy(), None
        ).points_ned_m.tolist()
        centre = None
        if math.isfinite(sum(centre_ne_m) + centre_down_m):
            centre_deg = local.to_lat_lon(*centre_ne_m)
            centre = float(centre_deg[0]), float(centre_deg[1]), -centre_down_m
        home_amsl_m = surface.take_off_alt_amsl_m if self._home_amsl_m is None else self._home_amsl_m
        return Geotag(lat_deg, lon_deg, -down_m, -down_m - home_amsl_m, attitude_rad, centre)

    def _report(self, now_s: float) -> None:
        self._reported_s, frame, video = now_s, self._frame, self._video
        if now_s - self._measured_s >= DISK_EVERY_S:
            self._measured_s = now_s
            self._photos.measure_disk()
        has_frames = now_s - self._frame_s < NO_FRAME_S + 1 / self._settings.camera.fps
        pose = self._pipeline.viewpoints.provisional(_middle_s(frame)) if frame and has_frames else None
        lens = self._pipeline.lens
        if self._fov is None or self._fov[0] is not lens:
            self._fov = lens, _fov_rad(lens)
        stream = (video.state(now_s), video.size, video.source_id) if video else (VideoState.OFF, (0, 0), 0)
        tag = self._geotag(pose) if pose else None
        self._send(
            [CameraReport(now_s, self._size, self._fov[1], has_frames, tag, self._photos.disk_mb, *stream)]
        )

    def close(self) -> None:
        for part in (self._video, self._snapshots, self._photos):
            if part:
                part.close()


def _middle_s(frame: Frame) -> float:
    return frame.exposed_s + frame.readout_s / 2


def _fov_rad(lens: Lens) -> Vec2:
    edges = (-0.5, lens.cy), (lens.width - 0.5, lens.cy), (lens.cx, -0.5), (lens.cx, lens.height - 0.5)
    left, right, top, bottom = np.arccos(np.nan_to_num(lens.unproject(edges)[:, 2], nan=-1.0)).tolist()
    return left + right, top + bottom
