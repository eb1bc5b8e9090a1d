"""The payload as a MAVLink camera: a second component, which ground stations find by its heartbeat.

It hears only commands that name its own id, so a broadcast meant for a real camera leaves it alone.
"""

import math
from collections import Counter, deque
from collections.abc import Callable

from payload.adapters.mavlink import camera_messages as messages
from payload.adapters.mavlink.camera_address import CameraAddress
from payload.adapters.mavlink.camera_commands import ACCEPTED, DENIED, CameraCommand, CameraCommands
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Budget, Encoder, Interval
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.reports import target_status
from payload.adapters.mavlink.signing import Signer
from payload.records.camera import CameraReport, PhotoReport, TakePhoto, TapReport, VideoState
from payload.records.requests import Request, Severity, StatusText
from payload.records.telemetry import Telemetry
from payload.settings import Settings

RADIO_SHARE = 0.3  # of the downlink's budget, at most
BURST_BYTES = 100  # beyond this, one packet is sent on credit
LEAST_INTERVAL_S, USUAL_INTERVAL_S = 0.25, 1.0  # of a message that is sent over and over
MAX_WAITING, MAX_PHOTOS_REMEMBERED = 16, 1000

INFORMATION, SETTINGS = mav.MAVLINK_MSG_ID_CAMERA_INFORMATION, mav.MAVLINK_MSG_ID_CAMERA_SETTINGS
STORAGE, CAPTURE = mav.MAVLINK_MSG_ID_STORAGE_INFORMATION, mav.MAVLINK_MSG_ID_CAMERA_CAPTURE_STATUS
STREAM, STREAM_STATUS = mav.MAVLINK_MSG_ID_VIDEO_STREAM_INFORMATION, mav.MAVLINK_MSG_ID_VIDEO_STREAM_STATUS
TRACKING = mav.MAVLINK_MSG_ID_CAMERA_TRACKING_IMAGE_STATUS
TRACKED_FIND = mav.MAVLINK_MSG_ID_CAMERA_TRACKING_GEO_STATUS
FIELD_OF_VIEW, PHOTO = mav.MAVLINK_MSG_ID_CAMERA_FOV_STATUS, mav.MAVLINK_MSG_ID_CAMERA_IMAGE_CAPTURED
# QGroundControl alternates between these and REQUEST_MESSAGE, and older Mission Planners send only these.
OLD_REQUESTS = {
    mav.MAV_CMD_REQUEST_CAMERA_INFORMATION: INFORMATION,
    mav.MAV_CMD_REQUEST_CAMERA_SETTINGS: SETTINGS,
    mav.MAV_CMD_REQUEST_STORAGE_INFORMATION: STORAGE,
    mav.MAV_CMD_REQUEST_CAMERA_CAPTURE_STATUS: CAPTURE,
    mav.MAV_CMD_REQUEST_VIDEO_STREAM_INFORMATION: STREAM,
    mav.MAV_CMD_REQUEST_VIDEO_STREAM_STATUS: STREAM_STATUS,
}
CameraNews = CameraReport | PhotoReport | TapReport


class MavlinkCamera:
    """It stays silent until the service has reported a camera."""

    def __init__(
        self,
        settings: Settings,
        signer: Signer | None,
        counts: Counter[str],
        submit: Callable[[Request, float], None],
    ) -> None:
        """`submit` takes its texts for the operator."""
        self._video, self._signer, self._counts, self._submit = settings.video, signer, counts, submit
        self._address = CameraAddress(settings.link.camera_component)
        self._encoders: dict[int, Encoder] = {}
        self._commands = CameraCommands(self._say)
        self._budget = Budget(RADIO_SHARE * settings.downlink.bytes_per_s, BURST_BYTES)
        self._heartbeats = Interval(1.0)
        self._report: CameraReport | None = None
        self._tap: TapReport | None = None
        self._photos: dict[int, PhotoReport] = {}  # by index
        self._photos_taken = self._photos_awaited = 0
        self._waiting: deque[Message] = deque()  # acknowledgements and news of photos
        self._due_s: dict[int, float] = {}  # by message id
        self._intervals_s: dict[int, float] = {}
        self._started_s = math.inf
        self.spent_bytes = 0  # in the last poll, the heartbeat aside

    @property
    def component(self) -> int | None:
        return self._address.component if self._report else None

    def hear(self, news: CameraNews, now_s: float) -> None:
        self._started_s = min(self._started_s, now_s)
        if isinstance(news, CameraReport):
            self._report = news
        elif isinstance(news, TapReport):
            if self._tap is None or (self._tap.tap, self._tap.state) != (news.tap, news.state):
                self._due_s[TRACKING] = -math.inf
            self._tap = news
        else:
            self._on_photo(news)

    def _on_photo(self, photo: PhotoReport) -> None:
        index, self._photos_awaited = self._photos_taken, max(self._photos_awaited - 1, 0)
        if photo.name:
            self._photos[index], self._photos_taken = photo, index + 1
            self._photos.pop(index - MAX_PHOTOS_REMEMBERED, None)
        self._queue(self._photo_message(photo, index if photo.name else -1))
        if not self._commands.interval_s:
            self._due_s[CAPTURE] = -math.inf

    def take_records(self, now_s: float) -> list[Telemetry]:
        records = self._commands.take_records(now_s)
        self._photos_awaited += sum(isinstance(record, TakePhoto) for record in records)
        return records

    def on_heartbeat(self, packet: Packet, now_s: float) -> None:
        if text := self._address.on_heartbeat(packet):
            self._say(text, now_s)

    def on_command(
        self, packet: Packet, message: Message, is_trusted: bool, is_late: bool, now_s: float
    ) -> None:
        """Anyone may ask for a message, as anyone can read telemetry. All else needs the signature."""
        assert self._report is not None
        command = CameraCommand.of(message, (packet.system, packet.component))
        first, second = command.params[:2]
        if command.number == mav.MAV_CMD_REQUEST_MESSAGE and first == PHOTO:
            photo = self._photos.get(int(second))
            self._acknowledge(command, ACCEPTED if photo else DENIED)
            if photo:
                self._queue(self._photo_message(photo, int(second)))
            return
        if command.number == mav.MAV_CMD_REQUEST_MESSAGE or command.number in OLD_REQUESTS:
            result = self._request(OLD_REQUESTS.get(command.number, int(first)))
        elif not is_trusted:
            self._counts["camera commands without a valid signature"] += 1
            result = DENIED
        elif command.number == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            result = self._set_interval(int(first), second / 1e6, now_s)
        else:
            is_repeat = is_late or getattr(message, "confirmation", 0) > 0
            result = self._commands.obey(command, is_repeat, self._report, now_s)
        self._acknowledge(command, result)

    def _request(self, message_id: int) -> int:
        if self._message(message_id, 0) is None:
            return DENIED
        self._due_s[message_id] = -math.inf
        return ACCEPTED

    def _set_interval(self, message_id: int, interval_s: float, now_s: float) -> int:
        if message_id != TRACKED_FIND and self._message(message_id, 0) is None:
            return DENIED
        if interval_s < 0:
            self._intervals_s.pop(message_id, None)
        else:
            self._intervals_s[message_id] = max(interval_s or USUAL_INTERVAL_S, LEAST_INTERVAL_S)
            self._due_s[message_id] = min(self._due_s.get(message_id, now_s), now_s)
        return ACCEPTED

    def _acknowledge(self, command: CameraCommand, result: int) -> None:
        self._queue(mav.MAVLink_command_ack_message(command.number, result, 0, 0, *command.sender))

    def _queue(self, message: Message) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(message)
        else:
            self._counts["camera answers dropped"] += 1

    def poll(self, system_id: int | None, now_s: float) -> list[bytes]:
        """Call it only while the autopilot, which relays the packets, is heard."""
        self.spent_bytes, component = 0, self.component
        if component is None or not self._address.may_speak(now_s):
            return []
        if component not in self._encoders:
            self._encoders[component] = Encoder(component, self._signer)
        encoder, packets = self._encoders[component], []
        if self._heartbeats.due(now_s):
            packets.append(encoder.pack(messages.heartbeat(), system_id, now_s))
            self._address.on_sent(packets[0])
        # A packet's size is known only once it is packed and numbered, so it is paid for afterwards.
        while self._budget.holds(0, now_s) and (message := self._next(now_s)):
            packets.append(encoder.pack(message, system_id, now_s))
            self._budget.charge(len(packets[-1]))
            self.spent_bytes += len(packets[-1])
        return packets

    def _next(self, now_s: float) -> Message | None:
        """Answers first, then whichever repeated message has waited longest."""
        if self._waiting:
            return self._waiting.popleft()
        for message_id, due_s in sorted(self._due_s.items(), key=lambda pair: pair[1]):
            if due_s <= now_s:
                del self._due_s[message_id]
                if message_id in self._intervals_s:
                    self._due_s[message_id] = now_s + self._intervals_s[message_id]
                if message := self._message(message_id, self._boot_ms(now_s)):
                    return message
        return None

    def _message(self, message_id: int, boot_ms: int) -> Message | None:
        report, tap = self._report, self._tap
        assert report is not None
        makers: dict[int, Callable[[], Message]] = {
            INFORMATION: lambda: messages.information(report, boot_ms),
            SETTINGS: lambda: messages.settings(boot_ms),
            STORAGE: lambda: messages.storage(report, boot_ms),
            CAPTURE: lambda: messages.capture_status(
                report, boot_ms, self._photos_awaited > 0, self._commands.interval_s, self._photos_taken
            ),
            FIELD_OF_VIEW: lambda: messages.field_of_view(report, boot_ms),
            TRACKING: lambda: messages.tracking_status(tap),
            TRACKED_FIND: lambda: target_status(tap.find) if tap and tap.find else None,
        }
        if report.video is not VideoState.OFF:
            makers[STREAM] = lambda: messages.stream_information(report, self._video)
            makers[STREAM_STATUS] = lambda: messages.stream_status(report, self._video)
        return makers[message_id]() if message_id in makers else None

    def _photo_message(self, photo: PhotoReport, index: int) -> Message:
        return messages.image_captured(photo, index, self._boot_ms(photo.based_on_s))

    def _boot_ms(self, t_s: float) -> int:
        return round(1e3 * max(t_s - self._started_s, 0.0)) % 2**32

    def _say(self, text: str, now_s: float) -> None:
        self._submit(StatusText(now_s, text, Severity.WARNING), now_s)
