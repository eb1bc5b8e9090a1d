"""An aircraft over a ridge, inside an L-shaped fence."""

from dataclasses import replace

import numpy as np

from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.fence import Fence
from payload.geometry.local_frame import LocalFrame
from payload.guidance.task import Situation
from payload.records.step import VehicleState
from payload.records.telemetry import Autopilot, Heartbeat
from payload.settings import Settings

LOCAL = LocalFrame(47.0, 8.0, 400.0)
CORNERS = [(-500, -500), (-500, 500), (100, 500), (100, 100), (500, 100), (500, -500)]


class Ridge:
    """Level at 400 m but for a 70 m ridge along north = -250, and unknown beyond east = -450."""

    def height_amsl_m(self, north_m, east_m):
        return np.where(east_m < -450, np.nan, 400 + np.maximum(70 - np.abs(north_m + 250), 0))


def settings_for(kind, **guidance):
    return Settings(vehicle={"kind": kind}, guidance={"enabled": True} | guidance)


def heartbeat(kind, mode="GUIDED", t_s=100.0, armed=True):
    return Heartbeat(t_s, Autopilot.ARDUPILOT, kind == "plane", mode, armed)


def situation(kind, now_s=100.0, telemetry=(), **vehicle):
    state = VehicleState(now_s, 47.0, 8.0, (0.0, 0.0, -480.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 400.0)
    return Situation(
        now_s=now_s,
        vehicle=replace(state, **{"heartbeat": heartbeat(kind)} | vehicle),
        local=LOCAL,
        ground=Ridge(),
        fence=Fence(np.array(CORNERS, float)),
        home_ne_m=(0.0, 0.0),
        poses=PoseHistory(Settings().camera),
        telemetry=telemetry,
        frame=None,
        views=(),
        targets=(),
    )
