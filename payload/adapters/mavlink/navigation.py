"""Vision positions, landing targets and the estimator's source, as messages for each autopilot."""

import math

from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.commands import Command, command_long, set_px4_integer
from payload.adapters.mavlink.dialect import Message, mav
from payload.records.requests import LandingTarget, PositionSource, SelectPositionSource, VisionPosition
from payload.records.telemetry import Autopilot
from payload.settings.link import LinkSettings

COVARIANCE_ENTRIES = 21
DIAGONAL = (0, 6, 11, 15, 18, 20)
# The attitude came from the autopilot, which must not fuse it again as a new measurement.
ATTITUDE_SIGMA_RAD = 0.1
NO_ROTATION = [1.0, 0.0, 0.0, 0.0]


def _microseconds(time_s: float) -> int:
    """On our clock: PX4 maps it with TIMESYNC, and ArduPilot from the times of arrival."""
    return max(round(time_s * 1e6), 0)


def vision_position(request: VisionPosition) -> Message:
    """Not ODOMETRY: ArduPilot would fuse its velocity though it is unknown, and it is twice as long.

    Both autopilots copy either to the radio.
    """
    covariance = [0.0] * COVARIANCE_ENTRIES
    for index, sigma in zip(DIAGONAL, (*request.sigma_ned_m, *[ATTITUDE_SIGMA_RAD] * 3), strict=True):
        covariance[index] = sigma**2
    time_us, resets = _microseconds(request.based_on_s), request.reset_counter % 256
    return mav.MAVLink_vision_position_estimate_message(
        time_us, *request.position_ned_m, *request.attitude_rad, covariance, resets
    )


def landing_target(request: LandingTarget, autopilot: Autopilot) -> Message:
    forward_m, right_m, down_m = request.offset_frd_m
    frame, position_m = (
        (mav.MAV_FRAME_LOCAL_NED, request.position_ned_m)
        if autopilot is Autopilot.PX4
        else (mav.MAV_FRAME_BODY_FRD, request.offset_frd_m)
    )
    return mav.MAVLink_landing_target_message(
        *(_microseconds(request.based_on_s), 0, frame),
        *(math.atan2(right_m, down_m), math.atan2(-forward_m, down_m), math.hypot(*request.offset_frd_m)),
        *(0.0, 0.0, *position_m, NO_ROTATION, mav.LANDING_TARGET_TYPE_VISION_OTHER, 1),
    )


def select_source(request: SelectPositionSource, aircraft: AircraftFacts, link: LinkSettings) -> Command:
    to_vision = request.source is PositionSource.VISION
    if aircraft.autopilot is not Autopilot.PX4:
        source_set = link.vision_source_set if to_vision else link.gps_source_set
        return Command(request, command_long(aircraft.address, mav.MAV_CMD_SET_EKF_SOURCE_SET, source_set))
    vision = set_px4_integer(aircraft.address, "EKF2_EV_CTRL", link.px4_ev_ctrl if to_vision else 0)
    if link.px4_gps_ctrl is None:
        return Command(request, vision)
    gps = set_px4_integer(aircraft.address, "EKF2_GPS_CTRL", 0 if to_vision else link.px4_gps_ctrl)
    switch_on, switch_off = (vision, gps) if to_vision else (gps, vision)
    return Command(request, switch_on, then=Command(request, switch_off))
