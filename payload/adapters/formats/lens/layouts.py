"""How OpenCV, ROS, Kalibr and cuav lay out a calibration in a table."""

import numpy as np

from payload.adapters.formats.lens.record import CalibratedCamera, make_lens
from payload.adapters.formats.lens.table import LensTable
from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import from_rotation_vector
from payload.records.arrays import Array

MATRIX_KEYS = ("camera_matrix", "K", "M", "mtx", "intrinsic_matrix")
DISTORTION_KEYS = (
    "distortion_coefficients",
    "distortion_coeffs",
    "dist_coeffs",
    "dist_coeff",
    "D",
    "dist",
    "distortion",
)
SIZE_KEYS = ("image_size", "resolution", "DIM")
SIDE_KEYS = (("image_width", "image_height"), ("xresolution", "yresolution"), ("width", "height"))
PAIR_TAGS = (("1", "2"), ("left", "right"), ("l", "r"))
PINHOLE_NAMES = ("", "none", "pinhole", "plumbbob", "rationalpolynomial", "radtan", "radialtangential")
FISHEYE_NAMES = ("equidistant", "equi", "fisheye", "kannalabrandt")
ROTATION_TOLERANCE = 0.01

ORIGIN = CameraPose(np.zeros(3), np.eye(3))


def read_cameras(table: LensTable) -> list[CalibratedCamera]:
    if table.has("cam0"):
        return _kalibr_chain(table)
    if table.has(*MATRIX_KEYS):
        return [CalibratedCamera(_lens(table), _ros_pose(table))]
    for left, right in PAIR_TAGS:
        if table.has(*_tagged(MATRIX_KEYS, left)):
            lenses = _lens(table, left), _lens(table, right)
            return [CalibratedCamera(lenses[0], ORIGIN), CalibratedCamera(lenses[1], _opencv_pose(table))]
    if table.has("sensorwidth"):
        return [CalibratedCamera(_cuav_uncalibrated(table))]
    raise InputError("it has no camera_matrix, K, M1 or cam0, so it is not a calibration in a known format")


def _tagged(names: tuple[str, ...], tag: str) -> list[str]:
    return [spelling for name in names for spelling in (name + tag, tag + name)]


def _lens(table: LensTable, tag: str = "") -> Lens:
    matrix = table.numbers(*_tagged(MATRIX_KEYS, tag), count=9).reshape(3, 3)
    if not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1]):
        raise InputError("the camera matrix must be fx, skew, cx; 0, fy, cy; 0, 0, 1, row by row")
    return make_lens(_size(table), matrix, table.numbers(*_tagged(DISTORTION_KEYS, tag)), _model(table))


def _size(table: LensTable) -> Array | None:
    for sides in SIDE_KEYS:
        if table.has(*sides):
            return np.concatenate([table.numbers(side, count=1) for side in sides])
    return table.numbers(*SIZE_KEYS, count=2) if table.has(*SIZE_KEYS) else None


def _model(table: LensTable) -> LensModel:
    name = table.word("distortion_model")
    if name in FISHEYE_NAMES or table.word("fisheye_model", "fisheye") in ("1", "true"):
        return LensModel.FISHEYE
    if name not in PINHOLE_NAMES:
        raise InputError(f"the distortion model {name} is not supported; use radtan or equidistant")
    return LensModel.PINHOLE


def _cuav_uncalibrated(table: LensTable) -> Lens:
    """cuav's file may give only the focal length and the sensor's width, in millimetres."""
    focal_mm, sensor_mm, width, height = (
        table.numbers(name, count=1)[0] for name in ("lens", "sensorwidth", "xresolution", "yresolution")
    )
    if min(focal_mm, sensor_mm) <= 0:
        raise InputError("lens and sensorwidth must be positive")
    return Lens.ideal(int(width), int(height), 2 * float(np.arctan2(sensor_mm / 2, focal_mm)))


def _opencv_pose(table: LensTable) -> CameraPose | None:
    """R and T take a point from the first camera's axes to the second's."""
    if not (table.has("R") and table.has("T")):
        return None
    turn = table.numbers("R")
    turn = from_rotation_vector(turn) if len(turn) == 3 else table.numbers("R", count=9).reshape(3, 3)
    return _inverse(CameraPose(table.numbers("T", count=3), _rotation(turn, "R")))


def _ros_pose(table: LensTable) -> CameraPose | None:
    """In the rectified pair's frame. The projection's last column is minus focal length times offset."""
    if not (table.has("rectification_matrix", "R") and table.has("projection_matrix", "P")):
        return None
    projection = table.numbers("projection_matrix", "P", count=12).reshape(3, 4)
    turn = table.numbers("rectification_matrix", "R", count=9).reshape(3, 3)
    focal = np.diag(projection)
    if not (focal.all() and turn.any()):
        return None  # left at zero for a single camera
    return CameraPose(-projection[:, 3] / focal, _rotation(turn, "rectification_matrix"))


def _kalibr_chain(table: LensTable) -> list[CalibratedCamera]:
    first = table.table("cam0")
    if not table.has("cam1"):
        return [CalibratedCamera(_kalibr_lens(first))]
    second = table.table("cam1")
    if second.has("T_cn_cnm1"):
        poses: list[CameraPose | None] = [ORIGIN, _inverse(_transform(second, "T_cn_cnm1"))]
    else:
        poses = [_pose_on_imu(first), _pose_on_imu(second)]
    return [CalibratedCamera(_kalibr_lens(first), poses[0]), CalibratedCamera(_kalibr_lens(second), poses[1])]


def _kalibr_lens(camera: LensTable) -> Lens:
    if (name := camera.word("camera_model")) not in ("", "pinhole"):
        raise InputError(f"Kalibr's {name} model is not supported; use pinhole-radtan or pinhole-equi")
    if not camera.has("distortion_model"):
        raise InputError("distortion_model is missing")
    fx, fy, cx, cy = camera.numbers("intrinsics", count=4)
    terms = () if camera.word("distortion_model") == "none" else camera.numbers("distortion_coeffs")
    return make_lens(_size(camera), np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), terms, _model(camera))


def _pose_on_imu(camera: LensTable) -> CameraPose | None:
    if camera.has("T_cam_imu"):
        return _inverse(_transform(camera, "T_cam_imu"))
    return _transform(camera, "T_imu_cam") if camera.has("T_imu_cam") else None


def _transform(table: LensTable, name: str) -> CameraPose:
    matrix = table.numbers(name, count=16).reshape(4, 4)
    return CameraPose(matrix[:3, 3], _rotation(matrix[:3, :3], name))


def _inverse(pose: CameraPose) -> CameraPose:
    return CameraPose(-pose.ned_from_camera.T @ pose.position_ned_m, pose.ned_from_camera.T)


def _rotation(matrix: Array, name: str) -> Array:
    """The nearest true rotation to one that was rounded for printing."""
    u, stretch, vt = np.linalg.svd(matrix)
    if np.abs(stretch - 1).max() > ROTATION_TOLERANCE or np.linalg.det(matrix) < 0:
        raise InputError(f"{name} does not hold a rotation")
    return u @ vt
