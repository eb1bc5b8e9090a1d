"""Simulated cameras and LIDAR, after Goodin. Start at `camera` or `lidar`."""

from payload.sim.sensors.camera import SimCamera, SimStereoCamera
from payload.sim.sensors.camera_model import CameraModel
from payload.sim.sensors.lidar import Echo, Lidar, LidarModel
from payload.sim.sensors.render import Motion
from payload.sim.world import AircraftShadow

__all__ = [
    "AircraftShadow",
    "CameraModel",
    "Echo",
    "Lidar",
    "LidarModel",
    "Motion",
    "SimCamera",
    "SimStereoCamera",
]
