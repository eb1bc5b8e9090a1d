"""Words for the operator, at a rate that a ground station can show and a radio can carry."""

import math
import unicodedata
from collections import Counter, deque
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Budget
from payload.records.requests import StatusText

CHUNK_BYTES = 50
MAX_CHUNKS = 4
BURST_CHUNKS = 6
MAX_WAITING = 32
SAME_TEXT_S = 5.0
LATE_S = 5.0
SPELLED_OUT = str.maketrans({"°": " deg", "±": "+-", "×": "x", "\n": " "})


def plain_ascii(text: str) -> bytes:
    """Ground stations disagree about anything else, and a chunk could end inside a character."""
    letters = unicodedata.normalize("NFKD", text.translate(SPELLED_OUT))
    kept = (letter for letter in letters if letter.isprintable() and not unicodedata.combining(letter))
    return "".join(kept).encode("ascii", "replace")


@dataclass(frozen=True, slots=True)
class _Waiting:
    request: StatusText
    since_s: float


class Texts:
    """A text is true when it is sent: one that is overtaken is dropped, and one that waited says how long."""

    def __init__(self, chunks_per_s: float, counts: Counter[str]) -> None:
        self._counts = counts
        self._budget = Budget(chunks_per_s, BURST_CHUNKS)
        self._waiting: list[_Waiting] = []
        self._sent: deque[tuple[str, float]] = deque(maxlen=MAX_WAITING)
        self._state = ""  # the last text that has a subject
        self._long_texts = 0

    def submit(self, request: StatusText, now_s: float) -> None:
        sent_s = max((at_s for text, at_s in self._sent if text == request.text), default=-math.inf)
        is_repeat = now_s - sent_s < SAME_TEXT_S or any(w.request.text == request.text for w in self._waiting)
        if is_repeat and (not request.subject or request.text == self._state):
            return
        if request.subject:
            self._state = request.text
            self._waiting = [each for each in self._waiting if each.request.subject != request.subject]
        self._waiting.append(_Waiting(request, now_s))
        if len(self._waiting) > MAX_WAITING:
            self._waiting.remove(max(self._waiting, key=lambda each: each.request.severity))
            self._counts["texts dropped"] += 1

    def poll(self, now_s: float) -> list[Message]:
        messages: list[Message] = []
        while self._waiting:
            waiting = self._next()
            request, waited_s = waiting.request, now_s - waiting.since_s
            chunks = _chunks(f"{request.text} ({waited_s:.0f} s ago)" if waited_s > LATE_S else request.text)
            if not self._budget.spend(len(chunks), now_s):
                break
            self._waiting.remove(waiting)
            self._sent.append((request.text, now_s))
            self._long_texts += len(chunks) > 1
            text_id = self._long_texts % 65_535 + 1 if len(chunks) > 1 else 0
            messages += [
                mav.MAVLink_statustext_message(request.severity, chunk, text_id, index)
                for index, chunk in enumerate(chunks)
            ]
        return messages

    def _next(self) -> _Waiting:
        """The oldest, or in a backlog the most severe. Texts that have a subject keep their order."""
        if len(self._waiting) <= BURST_CHUNKS:
            return self._waiting[0]
        worst = min(self._waiting, key=lambda each: each.request.severity)
        return (
            next(each for each in self._waiting if each.request.subject) if worst.request.subject else worst
        )


def _chunks(text: str) -> list[bytes]:
    """A receiver recognises the last chunk because it is not full."""
    most = MAX_CHUNKS * CHUNK_BYTES - 1
    data = plain_ascii(text[:most])[:most]
    if len(data) <= CHUNK_BYTES:
        return [data]
    return [data[at : at + CHUNK_BYTES] for at in range(0, len(data) + 1, CHUNK_BYTES)]
