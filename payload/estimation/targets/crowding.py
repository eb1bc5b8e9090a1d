"""When there are more finds than the filter can follow, they are kept apart or the operator is told."""

import heapq
from collections.abc import Sequence
from typing import Any

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.alerts import Alert, Alerts
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.joint_filter import Track
from payload.records.requests import StatusText
from payload.records.targets import Outcome

MAX_SET_ASIDE = 500


def sighting_weight(sightings: Any) -> Any:
    """A colour seen in one frame ranks below the same colour seen in many."""
    return sightings / (sightings + 2)


class SetAside:
    """Tentative tracks that have left the filter. They are no longer updated, but are listed at the end."""

    def __init__(self) -> None:
        self._best: list[tuple[float, int, Track, Gaussian]] = []
        self._added = 0

    def add(self, track: Track, own: Gaussian) -> None:
        self._added += 1
        entry = (track.blob_score * sighting_weight(track.sightings), self._added, track, own)
        (heapq.heappush if len(self._best) < MAX_SET_ASIDE else heapq.heappushpop)(self._best, entry)

    @property
    def tracks(self) -> list[tuple[Track, Gaussian]]:
        return [(track, own) for _, _, track, own in self._best]

    @property
    def dropped(self) -> int:
        return self._added - len(self._best)


class CrowdingCheck:
    def __init__(self, most_blobs: int) -> None:
        """`most_blobs` is the number at which a frame's list of blobs is cut off."""
        self._most_blobs, self._alerts = most_blobs, Alerts()
        self._was_refused = False
        self._dropped = 0

    def step(self, now_s: float, views: Sequence[PosedFrame], dropped: int) -> list[StatusText]:
        """`dropped` counts the tracks that have been given up for want of room."""
        is_crowded = False
        for view in views:
            # A frame starts only so many tracks, and the next one normally takes up the rest.
            is_refused = any(sighting.outcome is Outcome.NO_ROOM for sighting in view.sightings)
            is_crowded |= (is_refused and self._was_refused) or len(view.sightings) >= self._most_blobs
            self._was_refused = is_refused
        alerts = {}
        if is_crowded:
            alerts["crowded"] = Alert("Too many blobs: some finds may be missed")
        if dropped > self._dropped:
            alerts["dropped"] = Alert("Too many finds: the weakest are being dropped")
        self._dropped = dropped
        return self._alerts.update(now_s, alerts)
