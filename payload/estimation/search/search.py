"""The search as the pipeline sees it: the map, the team, and what the operator is told of them."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.search.map import SearchMap
from payload.estimation.search.team import Team
from payload.geometry.area import Alignment, Area
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2
from payload.records.requests import Request, Severity, StatusText
from payload.records.step import SearchProgress
from payload.records.targets import Target
from payload.records.telemetry import SavedMap, Telemetry
from payload.settings import Settings

PROGRESS_S = 1.0
MAX_TILES_A_REPORT = 128
TELL_S = 20.0
TELL_RISE = 0.01
MAX_AWAY_M = 200_000.0


@dataclass(slots=True)
class SearchNews:
    targets: list[Target]  # confirmed and changed, with what other aircraft know of them
    progress: SearchProgress | None = None
    requests: list[Request] = field(default_factory=list)


class Search:
    def __init__(self, settings: Settings, area: Area, lens: Lens) -> None:
        self.map = SearchMap(settings, area, lens)
        self.key = search_key(settings, self.map.grid.fingerprint)
        self.team = Team(settings, self.map) if settings.search.share else None
        self.alignment: Alignment | None = None  # to the pipeline's frame, once there is one
        self._is_placed = self._is_news = False
        self._unreported: set[int] = set()
        self._reported_s = self._told_s = -math.inf
        self._told_probability = 0.0
        self._since_s = -math.inf

    def take_up(self, now_s: float) -> None:
        """Begin here, or come back, after another search. Frames from before were examined for that one."""
        self._since_s = now_s

    def set_prior(self, prior: Array) -> None:
        """For each new task. The whole map is reported again, so that the log holds it under that task."""
        self.map.set_prior(prior)
        self._unreported.update(self.map.searched_tiles())
        self._told_probability, self._is_news = self.map.detection_probability, True

    @property
    def summary(self) -> str:
        return f"{self.map.detection_probability:.0%} probability of detection"

    def with_peers(self, own: Sequence[Target]) -> list[Target]:
        """This aircraft's targets joined with the others', best first."""
        if self.team is None:
            return list(own)
        confirmed = self.team.targets.join([target for target in own if target.confirmed])
        tentative = [target for target in own if not target.confirmed]
        return sorted(confirmed + tentative, key=lambda target: target.rank)

    def step(
        self,
        now_s: float,
        surface: GroundSurface | None,
        views: Sequence[PosedFrame],
        telemetry: Sequence[Telemetry],
        confirmed: Mapping[int, Target],
        changed: list[Target],
        flight_over: bool,
    ) -> SearchNews:
        """`confirmed` are this aircraft's own targets, and `changed` those of them that are news."""
        news = SearchNews(changed)
        area = self.map.grid.area
        if surface and not self._is_placed:
            self._is_placed = True
            if is_near(area, surface.local):
                self.alignment = Alignment(area, surface.local)
            else:
                news.requests.append(StatusText(now_s, "The search area is not near here", Severity.WARNING))
        if surface is not None and self.alignment is not None:
            for view in (view for view in views if view.exposed_s >= self._since_s):
                self.map.update(view, surface.raised(view.ground_rise_m), self.alignment, confirmed)
        own_tiles = self.map.take_changed_tiles()
        for record in telemetry:
            if isinstance(record, SavedMap):
                news.requests.append(self._resume(record))
        if self.team:
            self.team.offer(now_s, own_tiles, changed)
            self.team.hear(now_s, telemetry)
            news.targets = self.team.targets.news(list(confirmed.values()), bool(changed))
            news.requests += self.team.speak(now_s)
        for target in news.targets:
            self.map.clues.settle(target)
        self._unreported.update(own_tiles, self.map.take_changed_tiles())
        if flight_over or self._is_news or (self._unreported and now_s - self._reported_s >= PROGRESS_S):
            self._reported_s, self._is_news = now_s, False
            news.progress = self._progress(None if flight_over else MAX_TILES_A_REPORT)
        if (
            now_s - self._told_s >= TELL_S
            and self.map.detection_probability - self._told_probability >= TELL_RISE
        ):
            self._told_s, self._told_probability = now_s, self.map.detection_probability
            news.requests.append(StatusText(now_s, f"Search: {self.summary}"))
        return news

    def _progress(self, most_tiles: int | None) -> SearchProgress:
        """With the tiles that changed since they were last reported."""
        tiles = sorted(self._unreported)[:most_tiles]
        self._unreported.difference_update(tiles)
        searched, grid = self.map.searched, self.map.grid
        levels = tuple((index, searched[grid.tile(index)].tobytes()) for index in tiles)
        dropped = self.team.dropped if self.team else 0
        return SearchProgress(self.map.detection_probability, self.map.searched_share, levels, dropped)

    def _resume(self, saved: SavedMap) -> StatusText:
        grid, now_s = self.map.grid, saved.received_s
        try:
            cells = zlib.decompressobj().decompress(saved.levels, self.map.searched.size + 1)
        except zlib.error:
            cells = b""
        if saved.fingerprint != grid.fingerprint or len(cells) != self.map.searched.size:
            return StatusText(now_s, "The saved search map is not of this area", Severity.WARNING)
        whole = slice(0, grid.shape[0]), slice(0, grid.shape[1])
        self.map.merge(whole, np.frombuffer(cells, np.uint8).reshape(grid.shape))
        self._told_probability = self.map.detection_probability
        return StatusText(now_s, f"Map resumed: {self.summary}", Severity.NOTICE)


def search_key(settings: Settings, fingerprint: int, last_known_deg: Vec2 | None = None) -> int:
    """Ground counts as searched only for what was then being sought, so that is part of a map's name.

    Maps that an earlier release saved have the last known position in it too.
    """
    detect = settings.detect
    sought = [*sorted(detect.colours), *(f"{name} {detect.hsv[name]}" for name in sorted(detect.hsv))]
    sought += ["thermal camera"] if settings.thermal.enabled else []
    sought += sorted(f"class {name}" for name in settings.model.classes) if settings.model.file else []
    return zlib.crc32(repr((sought, settings.search.target_size_m, last_known_deg)).encode(), fingerprint)


def is_near(area: Area, local: LocalFrame) -> bool:
    middle_deg = area.frame.lat_deg, area.frame.lon_deg
    return local.reaches(*middle_deg) and math.hypot(*local.to_ne(*middle_deg)) < MAX_AWAY_M
