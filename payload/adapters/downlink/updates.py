"""Turns the pipeline's steps into items, and decides how often each is worth revising."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.adapters.downlink import items
from payload.adapters.downlink.close_ups import NO_CLOSE_UP, CloseUps
from payload.adapters.downlink.ledger import Lane, Ledger
from payload.adapters.downlink.tasking_items import (
    LandingCircleItem,
    ReadinessItem,
    SetupItem,
    TaskingItem,
    TransferItem,
)
from payload.adapters.downlink.thumbnails import Thumbnails
from payload.adapters.downlink.wire import MAX_ITEM_BYTES
from payload.geometry.area import Grid
from payload.geometry.ellipse import Ellipse
from payload.geometry.local_frame import EARTH_RADIUS_M
from payload.records.arrays import Vec2
from payload.records.health import Health
from payload.records.requests import Request, SiteReport
from payload.records.step import ClearCircle, SiteOffer, StepResult, TaskStatus
from payload.records.targets import Target
from payload.records.tasking import TaskingRefusal
from payload.settings.downlink import DownlinkSettings

MAX_FINDS = 4096
MAX_PROBLEMS, MAX_FIGURES, MAX_RINGS, MAX_POINTS = 8, 6, 16, 64
STATUS_GAP_S = FIGURES_GAP_S = MOVED_GAP_S = FOOTPRINT_GAP_S = 1.0
PATH_GAP_S = TILE_GAP_S = PROBLEMS_GAP_S = 3.0
STEADY_GAP_S = SITE_PICTURE_GAP_S = 8.0
THUMBNAIL_GAP_S = CLOSE_UP_GAP_S = 20.0
TRANSFER_GAP_S, READINESS_GAP_S = 0.3, 0.5
MATERIAL_SHARE = 0.15  # of the ellipse's longer half-axis
HEALTH_LASTS_S = 5.0
LOG_ONLY_FIGURES = "frames_"


@dataclass(frozen=True, slots=True)
class TaskingNews:
    """An item is packed again only when it is another object than in the last step."""

    setup: SetupItem
    in_force: TaskingItem
    readiness: ReadinessItem
    close_ups: CloseUps
    refusals: tuple[TaskingRefusal, ...] = ()  # made in this step


@dataclass(frozen=True, slots=True)
class StepSummary(Request):
    """One step, to be passed on to the monitor. It is turned into items on the link's thread."""

    result: StepResult
    grid: Grid | None = None  # that the search's tiles belong to
    tasking: TaskingNews | None = None


class ItemUpdater:
    def __init__(self, settings: DownlinkSettings, ledger: Ledger, counts: Counter[str]) -> None:
        self.health: Health | None = None
        self._settings, self._ledger, self._counts = settings, ledger, counts
        self._thumbnails = Thumbnails()
        self._finds: dict[int, items.FindItem] = {}  # as each last changed materially
        self._tasks: dict[int, TaskStatus] = {}
        self._site_picture: items.PictureItem | None = None
        self._grid: Grid | None = None
        self._grid_id = -1
        self._tasking: TaskingNews | None = None
        self._close_up_s: dict[int, float] = {}  # when each was last encoded
        self._probability: float | None = None
        self._status_s = -math.inf
        self._now_s = 0.0

    def hear(self, news: StepSummary, hears_monitor: bool, now_s: float) -> None:
        result, self._now_s = news.result, now_s
        for target in result.targets:
            self._put_find(target)
        if self._settings.pictures:
            for target_id, picture in self._thumbnails.better_ones(result, self._finds):
                self._put(picture, Lane.PICTURE, target_id, THUMBNAIL_GAP_S)
        for request in result.requests:
            if isinstance(request, SiteReport):
                self._put_site(request)
        for index, task in enumerate(result.tasks):
            self._put_task(index, task)
        if result.footprint_deg and hears_monitor:
            self._put(
                items.FootprintItem(result.now_s, result.footprint_deg), Lane.STATE, gap_s=FOOTPRINT_GAP_S
            )
        if news.grid is not self._grid:
            self._put_grid(news.grid)
        if news.tasking:
            self._put_tasking(news.tasking)
        if result.search and self._grid:
            self._probability = result.search.detection_probability
            for index, levels in result.search.tiles:
                tile_id = self._grid_id << items.TILE_ID_BITS | index
                self._put(items.TileItem.from_levels(levels), Lane.MAP, tile_id, TILE_GAP_S)
        if now_s - self._status_s >= STATUS_GAP_S:
            self._put_status(result.now_s, hears_monitor)

    def put_camera(self, item: items.Item, lane: Lane) -> None:
        self._put(item, lane)

    def put_transfer(self, slot: int, transfer: TransferItem) -> None:
        self._put(transfer, Lane.STATE, slot, 0.0 if transfer.refusal else TRANSFER_GAP_S)

    def put_close_up(self, find_id: int) -> None:
        """A request is repeated until the picture arrives, and a newer one would begin that wait afresh."""
        if self._tasking is None or self._now_s - self._close_up_s.get(find_id, -math.inf) < CLOSE_UP_GAP_S:
            return
        if find_id in self._finds:
            self._close_up_s[find_id] = self._now_s
            picture = self._tasking.close_ups.item(find_id) if self._settings.pictures else NO_CLOSE_UP
            self._put(picture, Lane.CLOSE_UP, find_id)

    def _put_grid(self, grid: Grid | None) -> None:
        """Each map has its own ids, so that no monitor shows one area's searched ground on another."""
        if self._grid is not None:
            self._withdraw(items.SearchGridItem, self._grid_id)
            self._ledger.drop(items.KINDS.index(items.TileItem))
        self._grid, self._probability = grid, None
        if grid is not None:
            self._grid_id += 1
            self._put(_search_grid(grid), Lane.STATE, self._grid_id)

    def _put_tasking(self, news: TaskingNews) -> None:
        told, self._tasking = self._tasking, news
        if told is None or news.readiness is not told.readiness:
            self._put(news.readiness, Lane.STATE, gap_s=READINESS_GAP_S)
        if told is None or news.in_force is not told.in_force:
            self._put(news.in_force, Lane.TASKING)
        if told is None or news.setup is not told.setup:
            self._put(news.setup, Lane.TASKING)

    def _withdraw(self, kind: type, item_id: int = 0, lane: Lane = Lane.STATE) -> None:
        self._ledger.put((items.KINDS.index(kind), item_id), b"", lane, self._now_s)

    def _put(self, item: items.Item, lane: Lane, item_id: int = 0, gap_s: float = 0.0) -> None:
        data = item.pack()
        if len(data) > MAX_ITEM_BYTES:
            self._counts["downlink items too large"] += 1
        else:
            self._ledger.put((items.KINDS.index(type(item)), item_id), data, lane, self._now_s, gap_s)

    def _put_find(self, target: Target) -> None:
        if not target.confirmed:
            return
        for alias in target.aliases:
            if alias != target.id and alias in self._finds:
                del self._finds[alias]
                self._withdraw(items.FindItem, alias, Lane.FIND)
                self._withdraw(items.PictureItem, alias, Lane.PICTURE)
        told, find = self._finds.get(target.id), _find(target)
        is_placed = math.isfinite(sum(find.place_deg) + find.alt_amsl_m + find.ellipse.major_m)
        if not is_placed or (told is None and len(self._finds) >= MAX_FINDS):
            self._counts["downlink finds dropped"] += 1
        elif told is None or told.accepted != find.accepted:
            self._finds[target.id] = find
            self._put(find, Lane.FIND, target.id)
        elif _differs_materially(told, find):
            self._finds[target.id] = find
            self._put(find, Lane.REFINEMENT, target.id, MOVED_GAP_S)
        else:
            self._put(find, Lane.REFINEMENT, target.id, STEADY_GAP_S)

    def _put_task(self, index: int, task: TaskStatus) -> None:
        told, self._tasks[index] = self._tasks.get(index), task
        if told is None or told.path_lat_lon_deg != task.path_lat_lon_deg:
            self._put(items.PathItem(_simplified(task.path_lat_lon_deg)), Lane.STATE, index, PATH_GAP_S)
        if task.offer != (told.offer if told else None):
            self._put_offer(task.offer)
        if task.circle != (told.circle if told else None):
            self._put_circle(task.circle)
        is_new_state = told is None or (told.task, told.state) != (task.task, task.state)
        if is_new_state or (told and told.figures != task.figures):
            figures = [
                (name, value)
                for name, value in task.figures
                if math.isfinite(value) and not name.startswith(LOG_ONLY_FIGURES)
            ]
            state = items.TaskItem(task.task, task.state, tuple(figures[:MAX_FIGURES]))
            self._put(state, Lane.STATE, index, 0.0 if is_new_state else FIGURES_GAP_S)

    def _put_site(self, report: SiteReport) -> None:
        self._put(items.SiteItem(report.based_on_s, report.verdict, report.reason), Lane.STATE)
        if self._settings.pictures:
            self._site_picture = items.PictureItem(report.based_on_s, report.view_jpeg)
            self._put(self._site_picture, Lane.PICTURE, items.SITE_PICTURE_ID, SITE_PICTURE_GAP_S)

    def _put_offer(self, offer: SiteOffer | None) -> None:
        """The aircraft hovers until the operator has seen the picture, so that is not held back."""
        if offer is None:
            self._withdraw(items.SiteOfferItem)
            return
        picture = self._site_picture
        has_picture = (
            picture is not None and picture.made_s == offer.seen_s and len(picture.pack()) <= MAX_ITEM_BYTES
        )
        if picture is not None and has_picture:
            self._put(picture, Lane.PICTURE, items.SITE_PICTURE_ID)
        place_deg = offer.lat_deg, offer.lon_deg
        item = items.SiteOfferItem(offer.seen_s, offer.number, place_deg, offer.from_goal_m, has_picture)
        self._put(item, Lane.STATE)

    def _put_circle(self, circle: ClearCircle | None) -> None:
        if circle is None:
            self._withdraw(LandingCircleItem)
        else:
            item = LandingCircleItem((circle.lat_deg, circle.lon_deg), circle.diameter_m, circle.is_safe)
            self._put(item, Lane.STATE)

    def _put_status(self, made_s: float, hears_monitor: bool) -> None:
        self._status_s = self._now_s
        status = items.StatusItem(made_s, hears_monitor, self._probability)
        if (health := self.health) and made_s - health.now_s < HEALTH_LASTS_S:
            disk_gb = None if health.disk_free_mb is None else health.disk_free_mb / 1000
            status = replace(status, loop_hz=health.loop_hz, camera_fps=health.camera_fps)
            status = replace(
                status, data_age_s=health.data_age_s, temperature_c=health.temperature_c, disk_free_gb=disk_gb
            )
            texts = (f"{problem.part.name.lower()}: {problem.text}" for problem in health.problems)
            self._put(items.ProblemsItem(tuple(texts)[:MAX_PROBLEMS]), Lane.STATE, gap_s=PROBLEMS_GAP_S)
        self._put(status, Lane.STATE)
        self._put(items.NameItem(self._settings.name), Lane.STATE)


def _find(target: Target) -> items.FindItem:
    return items.FindItem(
        colour=target.colour,
        place_deg=(target.lat_deg, target.lon_deg),
        alt_amsl_m=target.alt_amsl_m,
        ellipse=Ellipse.holding_95(target.covariance_ne_m2),
        velocity_ne_m_s=target.velocity_ne_m_s if target.moving else (0.0, 0.0),
        size_m=target.size_m if math.isfinite(target.size_m) else 0.0,
        score=target.score if math.isfinite(target.score) else 0.0,
        sightings=target.sightings,
        last_seen_s=target.last_seen_s,
        accepted=target.accepted,
    )


def apart_m(one_deg: Vec2, other_deg: Vec2) -> float:
    """The distance between two nearby positions."""
    east_deg = ((one_deg[1] - other_deg[1] + 180) % 360 - 180) * math.cos(math.radians(one_deg[0]))
    return EARTH_RADIUS_M * math.radians(math.hypot(one_deg[0] - other_deg[0], east_deg))


def _differs_materially(told: items.FindItem, newest: items.FindItem) -> bool:
    change_m = apart_m(told.place_deg, newest.place_deg) + abs(told.ellipse.major_m - newest.ellipse.major_m)
    return change_m > MATERIAL_SHARE * newest.ellipse.major_m


def _simplified(points_deg: Sequence[Vec2]) -> tuple[Vec2, ...]:
    """Douglas and Peucker's, ever coarser until few enough points are left. Corners stay where they are."""
    if len(points_deg) <= MAX_POINTS:
        return tuple(points_deg)
    points = np.array(points_deg)
    points = points[np.isfinite(points).all(axis=1)]
    offsets = ((points - points[:1] + 180) % 360 - 180).astype(np.float32)
    kept, tolerance_deg = offsets, 5e-6
    while len(kept) > MAX_POINTS:
        kept, tolerance_deg = cv2.approxPolyDP(offsets, tolerance_deg, False)[:, 0], 2 * tolerance_deg
    return tuple((lat, (lon + 180) % 360 - 180) for lat, lon in (kept + points[:1]).tolist())


def _search_grid(grid: Grid) -> items.SearchGridItem:
    polygons, frame = grid.area.polygons, grid.area.frame
    rings = [
        *(each.outline_deg for each in polygons),
        *(hole for each in polygons for hole in each.holes_deg),
    ]
    south_m, west_m = grid.south_west_m.tolist()
    layout = (south_m, west_m), grid.cell_m, grid.tile_rows, grid.tile_columns
    outlines = tuple(_simplified(ring.tolist()) for ring in rings[:MAX_RINGS])
    return items.SearchGridItem((frame.lat_deg, frame.lon_deg), *layout, outlines)
