"""Rotations between the world (north-east-down), the body (forward-right-down) and the camera.

The camera's axes are OpenCV's: x to the image's right, y down it, z along the view.
"""

import math
from collections.abc import Sequence

import numpy as np

from payload.records.arrays import Array, Vec3

FRD_FROM_CAMERA = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])


def from_euler(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    """The matrix that takes a vector from the turned frame to its parent: Rz(yaw) Ry(pitch) Rx(roll)."""
    sr, cr = math.sin(roll_rad), math.cos(roll_rad)
    sp, cp = math.sin(pitch_rad), math.cos(pitch_rad)
    sy, cy = math.sin(yaw_rad), math.cos(yaw_rad)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def to_euler(matrix: Array) -> Vec3:
    """Roll, pitch and yaw. Straight up or down, where the two are one motion, yaw takes all the roll."""
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    pitch = math.atan2(-matrix[2, 0], level)
    if level < 1e-9:
        return 0.0, pitch, math.atan2(-matrix[0, 1], matrix[1, 1])
    return math.atan2(matrix[2, 1], matrix[2, 2]), pitch, math.atan2(matrix[1, 0], matrix[0, 0])


def body_from_camera(mount_deg: Sequence[float]) -> Array:
    return from_euler(*map(math.radians, mount_deg)) @ FRD_FROM_CAMERA


def turned_mount_deg(mount_deg: Sequence[float], turn_rad: Array | Vec3) -> Vec3:
    """A mount's angles after a turn about the body's axes."""
    roll, pitch, yaw = to_euler(from_rotation_vector(turn_rad) @ from_euler(*map(math.radians, mount_deg)))
    return math.degrees(roll), math.degrees(pitch), math.degrees(yaw)


def cross_matrix(vector: Array | Vec3) -> Array:
    """The matrix M for which M @ v is `vector` × v."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def from_rotation_vector(vector_rad: Array | Vec3) -> Array:
    """Rodrigues' formula. SciPy's costs ten times as much for one rotation, and the loop needs many."""
    angle = math.hypot(*vector_rad)
    cross = cross_matrix(vector_rad)
    if angle < 1e-8:
        return np.eye(3) + cross
    return np.eye(3) + math.sin(angle) / angle * cross + (1 - math.cos(angle)) / angle**2 * cross @ cross


def to_rotation_vector(matrix: Array) -> Array:
    """The axis times the angle, which is at most half a turn."""
    sine_axis = (
        np.array([matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]]) / 2
    )
    sine, cosine = math.hypot(*sine_axis), (matrix[0, 0] + matrix[1, 1] + matrix[2, 2] - 1) / 2
    if sine > 1e-8:
        return sine_axis * (math.atan2(sine, cosine) / sine)
    if cosine > 0:
        return sine_axis
    axis = (matrix + np.eye(3))[np.argmax(np.diag(matrix))]
    return axis * (math.pi / np.linalg.norm(axis))


def wrap_angle(angle_rad: float) -> float:
    """The same direction, from -pi up to pi."""
    return (angle_rad + math.pi) % math.tau - math.pi
