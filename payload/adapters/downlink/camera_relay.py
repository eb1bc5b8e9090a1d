"""Between the monitors and the camera, on the link's thread."""

from collections import deque
from collections.abc import Callable

from payload.adapters.downlink.camera_items import CameraItem, CameraRequest, SnapshotItem, TapItem
from payload.adapters.downlink.items import Item
from payload.adapters.downlink.ledger import Lane
from payload.adapters.downlink.thumbnails import jpeg_within
from payload.adapters.video.stamps import from_ticks, to_ticks
from payload.records.camera import CameraReport, SnapshotReport, TakeSnapshot, Tap, TapReport
from payload.records.requests import Request
from payload.records.telemetry import Telemetry

MAX_SNAPSHOT_BYTES = 7000
QUALITIES = (70, 50, 35, 25, 15, 10, 5)
REQUESTS_REMEMBERED = 64


class CameraRelay:
    def __init__(self, put: Callable[[Item, Lane], None], sends_pictures: bool) -> None:
        self._put, self._sends_pictures = put, sends_pictures
        self._heard: deque[int] = deque(maxlen=REQUESTS_REMEMBERED)

    def on_request(self, request: CameraRequest, now_s: float) -> Telemetry | None:
        if request.number in self._heard:
            return None
        self._heard.append(request.number)
        if request.point is None:
            return TakeSnapshot(now_s, request.number)
        return Tap(now_s, request.point, from_ticks(request.ticks, now_s), request=request.number)

    def hear(self, report: Request) -> None:
        if isinstance(report, CameraReport):
            self._put(CameraItem(report.video, report.video_source, report.has_frames), Lane.STATE)
        elif isinstance(report, TapReport):
            find_id = report.find.id if report.find else 0
            self._put(TapItem(report.tap.request, report.state, find_id, report.text), Lane.STATE)
        elif isinstance(report, SnapshotReport):
            jpeg = jpeg_within(report.image, MAX_SNAPSHOT_BYTES, QUALITIES) if self._sends_pictures else b""
            made_s = report.based_on_s
            self._put(SnapshotItem(report.request, to_ticks(made_s), made_s, jpeg), Lane.CLOSE_UP)
