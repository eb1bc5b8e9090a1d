"""The frames to be adjusted, each with the logged poses about its exposure, so that delays can be fitted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial.transform import Rotation

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.pose_history import BodyPose, PoseHistory
from payload.estimation.survey.lenses import lens_prior
from payload.estimation.targets import pose_errors
from payload.estimation.targets.pose_errors import PoseErrors
from payload.estimation.targets.sighting_pipeline import measured_height_m
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.records.targets import Skip
from payload.settings import Settings

STEP_S, STEPS_EACH_WAY = 0.075, 14
OFFSETS_S = STEP_S * np.arange(-STEPS_EACH_WAY, STEPS_EACH_WAY + 1)
MAX_LANE_BEND_RAD = math.radians(35.0)
MAX_PHOTO_INTERVAL_S = 15.0  # over longer, the way from one photo to the next says little of the velocity


@dataclass(frozen=True, slots=True, eq=False)
class Shots:
    """Each array has a row for each frame, in order of time. The delays in the settings are applied."""

    sequences: Array
    times_s: Array
    lenses: Array  # of LensPrior
    readouts_s: Array
    ned_from_camera: Array
    positions_ned_m: Array  # at each of OFFSETS_S, as are the next two
    velocities_ned_m_s: Array
    turns_rad: Array  # rotation vectors in the world, from `ned_from_camera`
    attitude_axes: Array  # of the aircraft's roll, pitch and yaw, as columns
    position_sigmas_m: Array  # north, east and down
    interpolation_sigmas_rad: Array
    measured_heights_m: Array  # by a rangefinder, or NaN
    states_motion: Array  # False for a photo with its own pose

    def __len__(self) -> int:
        return len(self.sequences)

    @property
    def logged_ned_m(self) -> Array:
        return self.positions_ned_m[:, STEPS_EACH_WAY]

    def position_at(self, offset_s: float) -> tuple[Array, Array]:
        """Each camera's position and velocity, this long after its frame's time."""
        velocities = _between(self.velocities_ned_m_s, offset_s)
        beyond_s = offset_s - np.clip(offset_s, OFFSETS_S[0], OFFSETS_S[-1])
        return _between(self.positions_ned_m, offset_s) + beyond_s * velocities, velocities

    def attitude_at(self, offset_s: float, spread_s: float = STEP_S) -> tuple[Array, Array]:
        """Each camera's attitude, and its mean turn rate over `spread_s` either way."""
        before, now, after = (_between(self.turns_rad, offset_s + side * spread_s) for side in (-1, 0, 1))
        return Rotation.from_rotvec(now).as_matrix() @ self.ned_from_camera, (after - before) / (2 * spread_s)

    def only(self, kept: Array) -> "Shots":
        return Shots(*(getattr(self, field.name)[kept] for field in fields(Shots)))


def _between(table: Array, offset_s: float) -> Array:
    at = min(max(offset_s / STEP_S + STEPS_EACH_WAY, 0.0), len(OFFSETS_S) - 1.0)
    before = min(int(at), len(OFFSETS_S) - 2)
    return table[:, before] + (at - before) * (table[:, before + 1] - table[:, before])


def look_up(
    frame: Frame,
    poses: PoseHistory,
    main_lens: Lens,
    settings: Settings,
    surface: GroundSurface | None = None,
) -> Shots | Skip:
    """One frame's row. The history must reach past the last of OFFSETS_S if it ever will."""
    errors, none = PoseErrors(settings), np.zeros(pose_errors.COUNT)
    position_delay_s, camera_delay_s = errors.delays_s(none)
    t_s = frame.exposed_s + frame.readout_s / 2 - camera_delay_s
    body = poses.at(t_s, position_delay_s)
    if isinstance(body, Skip):
        return body
    errors.advance(errors.prior(), math.inf, body)  # takes up the receiver's stated accuracy
    corrected = errors.correct(body, none, none)
    # A photo's own pose comes as an aircraft that stands still, until the next photo's pose begins.
    is_moving = body.velocity_ned_m_s.any() or body.camera_rates_ned_rad_s.any()
    nearby = {
        offset_s: pose
        for offset_s in (OFFSETS_S.tolist() if is_moving else [0.0])
        if isinstance(pose := poses.at(t_s + offset_s, position_delay_s), BodyPose)
        and (pose.heading_resets, pose.quality.jumped_m) == (body.heading_resets, body.quality.jumped_m)
    }

    def table(rows: Sequence[Array] | Array) -> Array:
        return np.column_stack([np.interp(OFFSETS_S, list(nearby), column) for column in np.transpose(rows)])

    velocities = table([pose.velocity_ned_m_s for pose in nearby.values()])
    moved_m = table([pose.camera.position_ned_m - body.camera.position_ned_m for pose in nearby.values()])
    moved_m += velocities * (OFFSETS_S - np.clip(OFFSETS_S, min(nearby), max(nearby)))[:, None]
    turned = (
        np.array([pose.camera.ned_from_camera for pose in nearby.values()]) @ body.camera.ned_from_camera.T
    )
    height_m = measured_height_m(poses.range_at(t_s) if settings.terrain.rangefinder else None, body, surface)
    return Shots(
        sequences=np.array([frame.sequence]),
        times_s=np.array([frame.exposed_s]),
        lenses=np.array([lens_prior(frame, main_lens, settings)]),
        readouts_s=np.array([frame.readout_s]),
        ned_from_camera=body.camera.ned_from_camera[None],
        positions_ned_m=(corrected.camera.position_ned_m + moved_m)[None],
        velocities_ned_m_s=velocities[None],
        turns_rad=table(Rotation.from_matrix(turned).as_rotvec())[None],
        attitude_axes=corrected.sensitivity[None, 3:, pose_errors.ATTITUDE],
        position_sigmas_m=errors.sigma[None, pose_errors.POSITION].copy(),
        interpolation_sigmas_rad=np.array([np.mean([p.interpolation_sigma_rad for p in nearby.values()])]),
        measured_heights_m=np.array([math.nan if height_m is None else height_m]),
        states_motion=np.array([is_moving]),
    )


def joined(rows: Sequence[Shots]) -> Shots:
    shots = Shots(*(np.concatenate([getattr(row, field.name) for row in rows]) for field in fields(Shots)))
    return _with_velocities(shots.only(np.argsort(shots.times_s, kind="stable")))


def _with_velocities(shots: Shots) -> Shots:
    """A photo states no velocity, yet its position may be late. It is given the mean of its straight lane.

    From one photo to the next, GPS noise would pass for changes of speed, and those for proof of a delay.
    """
    if len(shots) < 2 or shots.states_motion.any():
        return shots
    intervals_s, legs_m = np.maximum(np.diff(shots.times_s), 1e-3), np.diff(shots.logged_ned_m, axis=0)
    ways, is_gap = legs_m[:, :2] @ (1, 1j), intervals_s > MAX_PHOTO_INTERVAL_S
    is_turn = np.abs(np.angle(ways[1:] * ways[:-1].conj())) > MAX_LANE_BEND_RAD
    lanes = np.r_[0, np.cumsum(is_turn | is_gap[1:] | is_gap[:-1])]
    moved_m = np.column_stack([np.bincount(lanes, axis * ~is_gap) for axis in legs_m.T])
    lanes_m_s = moved_m / np.bincount(lanes, intervals_s)[:, None]
    lengths = np.bincount(lanes, ~is_gap)[lanes]  # a photo at a corner belongs to the longer lane
    leg = np.arange(len(shots)) - (np.r_[-1, lengths] >= np.r_[lengths, -1])
    velocities = np.repeat(lanes_m_s[lanes[leg], None], len(OFFSETS_S), axis=1)
    positions = shots.logged_ned_m[:, None] + velocities * OFFSETS_S[:, None]
    return replace(shots, positions_ned_m=positions, velocities_ned_m_s=velocities)
