"""How a tap stands, in words for the operator. It needs no pixels, so a replay says the same."""

from payload.records.arrays import Vec2
from payload.records.camera import Tap, TapReport, TapState
from payload.records.requests import Request, Severity, StatusText
from payload.records.targets import Target

UNSEEN_S = 1.5
REPORT_EVERY_S = 0.2
WARNED = (TapState.LOST, TapState.UNTRACKABLE)
WORDS = {
    TapState.STARTING: "",
    TapState.FOLLOWED: "following it",
    TapState.OUT_OF_VIEW: "out of view",
    TapState.LOST: "lost; tap it again",
    TapState.UNTRACKABLE: "too little detail to follow",
    TapState.STOPPED: "no longer followed",
}


class TapProgress:
    def __init__(self, number: int, tap: Tap) -> None:
        self.number, self.tap = number, tap
        self.state = TapState.STARTING
        self.not_located = ""  # why the tapped picture gave no position
        self._point, self._seen_s = tap.point, tap.received_s
        self._was_seen = False
        self._in_view_s = 0.0  # how long it should have been visible since it was last seen
        self._judged_s = tap.received_s
        self._text = ""
        self._reported: tuple[float, str] | None = None

    def see(self, point: Vec2, now_s: float) -> None:
        self._point, self._seen_s, self._was_seen, self._in_view_s = point, now_s, True, 0.0
        self.state = TapState.FOLLOWED

    def miss(self, is_in_view: bool, now_s: float) -> None:
        """A find is metres off at first, so a point is lost only after a while well inside the view."""
        self._in_view_s += is_in_view * (now_s - max(self._judged_s, self._seen_s))
        self._judged_s = now_s
        if self._in_view_s >= UNSEEN_S:
            self.state = TapState.LOST if self._was_seen else TapState.UNTRACKABLE
        elif not is_in_view and now_s - self._seen_s >= UNSEEN_S:
            self.state = TapState.OUT_OF_VIEW

    def news(self, find: Target | None, is_latest: bool, now_s: float) -> list[Request]:
        """A text at each change. Only the latest tap is reported to the ground station and the monitor."""
        name = f"Tap {self.number}" + (f" is {find.name}" if find else "")
        remarks = [
            WORDS[self.state],
            f"not located ({self.not_located})" * bool(self.not_located and not find),
        ]
        text = ": ".join(filter(None, (name, ", but ".join(filter(None, remarks)))))
        requests: list[Request] = []
        if text != self._text and (any(remarks[1:]) or (remarks[0] and (find or self.state in WARNED))):
            is_bad = self.state in WARNED or not find
            requests.append(StatusText(now_s, text, Severity.WARNING if is_bad else Severity.INFO))
        self._text = text
        reported_s, reported = self._reported or (now_s, "")
        is_due = self.state is TapState.FOLLOWED and now_s - reported_s >= REPORT_EVERY_S
        if is_latest and (is_due or text != reported):
            self._reported = now_s, text
            requests.append(TapReport(now_s, self.tap, self.state, text, self._point, find))
        return requests


def refusal(tap: Tap, reason: str, now_s: float) -> list[Request]:
    text = f"Tap refused: {reason}"
    return [
        StatusText(now_s, text, Severity.WARNING),
        TapReport(now_s, tap, TapState.REFUSED, text, tap.point),
    ]
