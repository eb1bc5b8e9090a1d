"""Keeps every sensor on the chosen site until touchdown, and knows what ground to keep away from."""

import math

import numpy as np

from payload.estimation.navigation.moving_ground import SUSPECTED
from payload.geometry.lens import StereoRig
from payload.geometry.pose import CameraPose
from payload.guidance.landing.inspector import InspectionRequest, Inspector
from payload.guidance.landing.intrusion import CameraWatch, Intrusion, RangeWatch
from payload.guidance.landing.navigator import LandingNavigator
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.targets import Skip
from payload.records.telemetry import Range
from payload.settings import Settings

RECHECK_EVERY_S = 0.7  # from one answer to the next pair
LEAST_MEASURED_SHARE, GAPS = 0.98, 2  # of the circle; and the pairs in a row that must fall short of it
GAP_BASELINES = 4.5  # from nearer than this, the two views differ enough to leave gaps in good ground
VIEW_MARGIN = 1.1  # stereo measures nothing at an image's very edge
FIND_AGE_S = 5.0  # one that was last seen earlier has left, or is out of view
FIND_MARGIN_M, MOVING_GROUND_MARGIN_M = 1.5, 2.0  # a new site keeps these clear too
MOVING_GROUND_NEAR_M, MOVING_GROUND_SHARE = 0.3, 0.05
MOVING_GROUND = "the ground is moving"


def points_round(centre: Array, radius_m: float) -> list[Array]:
    """A site that holds none of these is about `radius_m` further from the centre than its own radius."""
    angles = np.linspace(0, math.tau, 12, endpoint=False)
    return [centre[:2], *(centre[:2] + radius_m * np.column_stack([np.cos(angles), np.sin(angles)]))]


class SiteWatch:
    """Points are in the autopilot's local frame."""

    def __init__(
        self, settings: Settings, rig: StereoRig, navigator: LandingNavigator, inspector: Inspector
    ) -> None:
        self._settings, self._rig, self._navigator, self._inspector = settings, rig, navigator, inspector
        self._moving_ground = navigator.positioner.moving_ground
        self.radius_m = settings.landing.clear_diameter_m / 2 + settings.approach.allowed_miss_m
        self.restart()

    def restart(self) -> None:
        """After a time without a site."""
        self._camera = CameraWatch(self._rig.left, self.radius_m, self._moving_ground, self._navigator.worker)
        self._range = RangeWatch(self.radius_m, self._settings.landing.max_slope_deg)
        self._recheck: InspectionRequest | None = None
        self._rechecked_s, self._gaps = -math.inf, 0
        self.disturbed_s = -math.inf  # when something last entered or headed in

    @property
    def wants_stereo(self) -> bool:
        return self._recheck is not None

    def step(self, situation: Situation, site: Array, is_committed: bool) -> Intrusion | None:
        """Once the landing `is_committed`, no other stereo check is due, so it makes its own."""
        sight, shadow = self._navigator.sight, self._navigator.positioner.shadow
        by_camera = None if sight is None else self._camera.see(sight, site, shadow)
        by_range = self._hear_ranges(situation, site)
        by_stereo = self._check_by_stereo(situation, site, is_committed)
        intrusion = self._find_on(situation, site) or by_stereo or by_camera or by_range
        if intrusion:
            self.disturbed_s = situation.now_s
        return intrusion

    def ground_moves_at(self, point: Array) -> bool:
        moving = self._moving_ground.share_within(point, self.radius_m + MOVING_GROUND_NEAR_M)
        return moving > MOVING_GROUND_SHARE

    def points_to_avoid(self, situation: Situation, site: Array | None) -> list[Array]:
        """A new site must hold none of them. The present one needs no such margin, as it is being watched."""
        points = list(self._moving_ground.points_ne_m(MOVING_GROUND_MARGIN_M, self.radius_m, SUSPECTED))
        for find in self._finds(situation):
            points += points_round(find, FIND_MARGIN_M)
        return [point for point in points if site is None or math.dist(point, site[:2]) > self.radius_m + 0.1]

    def _finds(self, situation: Situation) -> list[Array]:
        return [
            self._navigator.from_map(*situation.local.to_ne(target.lat_deg, target.lon_deg))[:2]
            for target in situation.targets
            if situation.now_s - target.last_seen_s <= FIND_AGE_S
        ]

    def _find_on(self, situation: Situation, site: Array) -> Intrusion | None:
        """Someone who lies still may be flat enough for stereo, so a find is never landed on."""
        for find in self._finds(situation):
            if math.dist(find, site[:2]) <= self.radius_m:
                return Intrusion("a find lies on the site", find, stays=True)
        return None

    def _hear_ranges(self, situation: Situation, site: Array) -> Intrusion | None:
        """The raw readings, since a sudden short one is just what the height estimate sets aside."""
        poses, intrusion = situation.poses, None
        for record in situation.telemetry:
            if isinstance(record, Range) and poses.clock.offset_s is not None:
                t_s = record.boot_s + poses.clock.offset_s
                attitude, position = (
                    poses.attitude_at(t_s),
                    self._navigator.positioner.position_at(poses, t_s),
                )
                if position is not None and not isinstance(attitude, Skip):
                    intrusion = (
                        self._range.hear(t_s, position + record.range_m * attitude[:, 2], site) or intrusion
                    )
        return intrusion

    def _check_by_stereo(self, situation: Situation, site: Array, is_committed: bool) -> Intrusion | None:
        navigator, now_s = self._navigator, situation.now_s
        if not is_committed:
            self._recheck, self._rechecked_s, self._gaps = None, now_s, 0
            return None
        is_due = self._recheck is None and (self._gaps or now_s - self._rechecked_s >= RECHECK_EVERY_S)
        if (
            is_due
            and navigator.sight
            and self._in_both_views(navigator.sight.camera, site, self.radius_m / 2)
        ):
            self._recheck = InspectionRequest(now_s, site.copy(), (), navigator.height_m, recheck=True)
        if self._recheck is None:
            return None
        finding = self._inspector.poll(self._recheck, navigator.sight, navigator.range_at_exposure_m)
        if finding is None:
            return None
        self._recheck, self._rechecked_s = None, now_s
        if finding.preferred_is_hazardous:
            return Intrusion("stereo shows a hazard on the site", site[:2], stays=True)
        # Something tall may be nearer than stereo searches, and then shows only as a gap in the ground.
        in_view = self._in_both_views(finding.sight.camera, site, VIEW_MARGIN * self.radius_m)
        is_far_enough = (
            site[2] - finding.sight.camera.position_ned_m[2] >= GAP_BASELINES * self._rig.baseline_m
        )
        has_gap = (
            in_view and is_far_enough and not finding.faulty and finding.measured_share < LEAST_MEASURED_SHARE
        )
        self._gaps = self._gaps + 1 if has_gap else 0
        return Intrusion("stereo no longer sees all of the site", site[:2]) if self._gaps >= GAPS else None

    def _in_both_views(self, camera: CameraPose, site: Array, radius_m: float) -> bool:
        rig, rim = self._rig, [(*point, site[2]) for point in points_round(site, radius_m)]
        in_left = (np.array(rim) - camera.position_ned_m) @ camera.ned_from_camera
        in_right = (in_left - rig.right_in_left_m) @ rig.right_from_left.T
        views = (rig.left, in_left), (rig.right, in_right)
        return all(lens.contains(lens.project(rays)).all() for lens, rays in views)
