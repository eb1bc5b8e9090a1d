"""TIMESYNC in both directions. `payload.estimation.aircraft.clock` fits a clock to the exchanges."""

from payload.adapters.mavlink.boot_clock import BootClock
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Interval
from payload.records.telemetry import TimeSync

MAX_OPEN_QUESTIONS = 32


class TimeExchange:
    def __init__(self, rate_hz: float) -> None:
        self._ticker = Interval(rate_hz)
        self._asked_s: dict[int, float] = {}
        self._to_answer: int | None = None

    def on_message(self, message: Message, boot: BootClock, now_s: float) -> TimeSync | None:
        """Answers to others on the link carry stamps that we never sent. A late one shows a lag."""
        if message.tc1 == 0:
            self._to_answer = message.ts1
            return None
        sent_s = self._asked_s.pop(message.ts1, None)
        if sent_s is None or message.tc1 < 0:
            return None
        return TimeSync(now_s, sent_s, boot.nearest(message.tc1 / 1e9))

    def poll(self, now_s: float) -> list[Message]:
        messages = []
        now_ns = max(round(now_s * 1e9), 1)  # zero would make an answer a question
        if self._to_answer is not None:
            messages.append(mav.MAVLink_timesync_message(now_ns, self._to_answer))
            self._to_answer = None
        if self._ticker.due(now_s):
            messages.append(mav.MAVLink_timesync_message(0, now_ns))
            self._asked_s[now_ns] = now_s
            if len(self._asked_s) > MAX_OPEN_QUESTIONS:
                del self._asked_s[next(iter(self._asked_s))]
        return messages
