"""Runs stereo and the site assessment beside the loop, one pair at a time."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass

import cv2
import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame
from payload.geometry.lens import StereoRig
from payload.records.arrays import Array, Image, Vec2
from payload.records.requests import Severity, SiteReport, StatusText
from payload.settings import Settings
from payload.vision.landing import (
    SiteAssessment,
    SiteState,
    Verdict,
    assess_cloud,
    assess_site,
    check_site,
    surface,
)
from payload.vision.landing.picture import draw_site, draw_view
from payload.vision.stereo import RangeRefusal, StereoRanger, echo_in_camera_m

CAMERA_FAULTS = (
    RangeRefusal.NO_PAIR,
    RangeRefusal.UNSYNCHRONISED,
    RangeRefusal.SWAPPED,
    RangeRefusal.MISALIGNED,
)
REPORTED_DRIFT_DEG = 0.2  # the operator hears of each change in the rig's alignment of this much
VIEW_WIDTH_PX, VIEW_QUALITY, MAPS_QUALITY = 160, 45, 60


@dataclass(frozen=True, slots=True, eq=False)
class InspectionRequest:
    """Points are in the autopilot's local frame."""

    asked_s: float  # only a later exposure may answer it
    preferred: Array
    avoid: tuple[Array, ...]
    height_m: float | None
    recheck: bool = False  # of `preferred` alone: unless it is hazardous, no site or report comes back


@dataclass(frozen=True, slots=True, eq=False)
class Inspection:
    sight: AnchorFrame
    verdict: Verdict
    reason: str
    site: Array | None = None
    smallest_hazard_m: float = math.nan
    preferred_is_hazardous: bool = False
    ground_down_m: float | None = None  # at the image's centre
    faulty: bool = False  # the result is a fault of the cameras, and says nothing of the ground
    report: SiteReport | None = None
    measured_share: float = 0.0  # of the preferred circle, in a recheck that found no hazard


class Inspector:
    def __init__(self, settings: Settings, rig: StereoRig, worker: Executor) -> None:
        diameter_m = settings.landing.clear_diameter_m + 2 * settings.approach.allowed_miss_m
        self._landing = settings.landing.model_copy(update={"clear_diameter_m": diameter_m})
        self._lens, self._camera, self._worker = rig.left, settings.camera, worker
        self._ranger = StereoRanger(rig, settings.stereo)
        self._job: tuple[InspectionRequest, AnchorFrame, Future[Inspection]] | None = None
        self._reports: list[SiteReport | StatusText] = []
        self._shown: SiteReport | None = None
        self._reported_deg = np.zeros(3)

    @property
    def busy(self) -> bool:
        return self._job is not None and not self._job[2].done()

    def warm_up(self) -> None:
        self._ranger.warm_up()
        surface.warm_up()
        side_m = np.linspace(-1, 1, 40) * self._landing.clear_diameter_m
        level = np.stack(np.meshgrid(side_m, side_m, [10.0]), axis=-1).reshape(-1, 3)
        assess_cloud(level, 0.01, self._landing)

    def poll(
        self, question: InspectionRequest, sight: AnchorFrame | None, range_m: float | None = None
    ) -> Inspection | None:
        """Call at every step until it answers. The answer to an abandoned question is dropped.

        `range_m` is the rangefinder's reading at the sight's exposure, against which the rig is calibrated.
        """
        if self.busy:
            return None
        job, self._job = self._job, None
        if job is not None and job[0] is question:
            if error := job[2].exception():
                return Inspection(job[1], Verdict.NONE, f"stereo failed: {error}", faulty=True)
            finding = job[2].result()
            self._report_drift(finding.sight.frame.exposed_s)
            self.show(finding)
            return finding
        if sight is not None and sight.frame.right is not None and sight.frame.exposed_s >= question.asked_s:
            self._job = question, sight, self._worker.submit(self._inspect, question, sight, range_m)
        return None

    def show(self, finding: Inspection) -> None:
        """Send its picture again, if that of a later check has replaced it."""
        if finding.report is not None and finding.report is not self._shown:
            self._shown = finding.report
            self._reports.append(finding.report)

    def take_reports(self) -> list[SiteReport | StatusText]:
        reports, self._reports = self._reports, []
        return reports

    def _report_drift(self, exposed_s: float) -> None:
        """Only while the worker is idle, as it is the worker that updates the alignment."""
        angles_deg = np.array(self._ranger.alignment.angles_deg)
        if np.abs(angles_deg - self._reported_deg).max() >= REPORTED_DRIFT_DEG:
            self._reported_deg = angles_deg
            text = "Stereo drift: pitch {:.1f}, toe {:.1f}, twist {:.1f} deg".format(
                *angles_deg.round(1) + 0.0
            )
            self._reports.append(StatusText(exposed_s, text, Severity.NOTICE))

    def _inspect(self, question: InspectionRequest, sight: AnchorFrame, range_m: float | None) -> Inspection:
        origin, ned_from_camera = sight.camera.position_ned_m, sight.camera.ned_from_camera
        echo_m = None if range_m is None else echo_in_camera_m(range_m, self._camera)
        ranges = self._ranger.measure(sight.frame, ned_from_camera, question.height_m, echo_m, origin)
        if isinstance(ranges, RangeRefusal):
            return Inspection(sight, Verdict.NONE, ranges.value, faulty=ranges in CAMERA_FAULTS)

        def from_camera(point: Array) -> Vec2:
            return float(point[0] - origin[0]), float(point[1] - origin[1])

        preferred, avoid = from_camera(question.preferred), [from_camera(point) for point in question.avoid]
        if question.recheck:
            check = check_site(ranges, ned_from_camera, self._landing, preferred)
            if check.state is not SiteState.HAZARDOUS:
                return Inspection(sight, check.verdict, check.reason, measured_share=check.measured_share)
        found = assess_site(ranges, ned_from_camera, self._landing, preferred, avoid)
        centre = ranges.range_at(*self._lens.centre_px)
        axis_down = (ned_from_camera @ self._lens.unproject(self._lens.centre_px))[2]
        return Inspection(
            sight,
            found.verdict,
            found.reason,
            site=None if found.offset_ned_m is None else origin + found.offset_ned_m,
            smallest_hazard_m=math.nan if found.smallest_hazard_m is None else found.smallest_hazard_m,
            preferred_is_hazardous=found.check(*preferred).state is SiteState.HAZARDOUS,
            ground_down_m=None if centre is None else float(origin[2] + centre.range_m * axis_down),
            report=None
            if sight.frame.image is None
            else _report(found, sight.frame.image, sight.frame.exposed_s),
        )


def _report(found: SiteAssessment, image: Image, exposed_s: float) -> SiteReport:
    def jpeg(picture: Image, quality: int) -> bytes:
        return cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()

    view = jpeg(draw_view(found, image, VIEW_WIDTH_PX), VIEW_QUALITY)
    maps = jpeg(draw_site(found, image), MAPS_QUALITY)
    return SiteReport(exposed_s, found.verdict.value, found.reason, view, maps, found.pixel)
