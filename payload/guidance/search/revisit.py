"""Passes over a find from the courses that shrink its ellipse most."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from payload.guidance.search.airspace import Airspace, Leg, Route
from payload.guidance.search.dubins import Pose
from payload.guidance.search.sweep import Sweep
from payload.records.arrays import Array
from payload.settings.locate import LocateSettings

COURSES = 24
ALIKE = 1.03  # between ellipses this close in size, the nearer pass is flown
HALF_PASS_S = 3.0


def predicted_covariance(courses_rad: Sequence[float], locate: LocateSettings, sweep: Sweep) -> Array:
    """Of a target's position after passes on these courses.

    Each measures the position plus an error that turns with the aircraft and is the same every time (delays
    and the mount), plus a new one. Opposite passes cancel the first, and crossing ones even out the second.
    """
    height_m, speed_m_s = sweep.height_m, sweep.speed_m_s
    mount_m = height_m * math.radians(locate.mount_sigma_deg)
    late_m = speed_m_s * math.hypot(locate.position_delay_sigma_s, locate.camera_delay_sigma_s)
    tilts_m = height_m * np.radians([locate.pitch_sigma_deg, locate.roll_sigma_deg])
    noise_m2 = (
        tilts_m**2 + locate.position_sigma_m**2 + ((speed_m_s * locate.timing_sigma_s) ** 2, 0.0) + 0.01
    )
    information = np.diag([1e-8, 1e-8, 1 / (late_m**2 + mount_m**2 + 1e-4), 1 / (mount_m**2 + 1e-4)])
    for course_rad in courses_rad:
        cos, sin = math.cos(course_rad), math.sin(course_rad)
        measured = np.array([[cos, sin, 1.0, 0.0], [-sin, cos, 0.0, 1.0]])  # along the course, and across it
        information += measured.T @ (measured / noise_m2[:, None])
    return np.linalg.inv(information)[:2, :2]


def revisit_route(
    place_m: complex, flown_rad: Sequence[float], start: Pose, locate: LocateSettings, airspace: Airspace
) -> Route | None:
    """The best next pass that the fence allows."""
    sweep, ranked = airspace.sweep, []
    half_m = HALF_PASS_S * sweep.speed_m_s
    for course_rad in (flown_rad[0] + np.linspace(0, math.tau, COURSES, endpoint=False)).tolist():
        start_m = place_m - (complex(*sweep.offset_m) + half_m) * cmath.rect(1.0, course_rad)
        leg = Leg(start_m, 2 * half_m, course_rad)
        if airspace.allows(np.array([leg.start_m, leg.end_m]), course_rad).all():
            size_m2 = np.trace(predicted_covariance([*flown_rad, course_rad], locate, sweep))
            ranked.append((float(size_m2), float(airspace.transits_m(start, Pose(start_m, course_rad))), leg))
    least_m2 = min((size_m2 for size_m2, _, _ in ranked), default=0.0)
    ranked.sort(key=lambda entry: (max(entry[0], ALIKE * least_m2), entry[1]))
    return next(filter(None, (airspace.route(start, leg) for _, _, leg in ranked)), None)
