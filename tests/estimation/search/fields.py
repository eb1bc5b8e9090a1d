"""Areas, views and targets about one origin, in metres north and east."""

import json
import math

import numpy as np

from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.geometry.area import Area, Polygon
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler
from payload.records.targets import Target
from payload.settings import Settings

LOCAL = LocalFrame(-35.363261, 149.165230, 584.0)  # the simulator's home
LENS = Lens.ideal(640, 480, math.radians(60))


def box(south, west, north, east):
    return [(south, west), (south, east), (north, east), (north, west)]


def square(half_m):
    return box(-half_m, -half_m, half_m, half_m)


def degrees(corners_m, local=LOCAL):
    return np.column_stack(local.to_lat_lon(*np.array(corners_m, float).reshape(-1, 2).T))


def area_of(outline, *holes):
    return Area((Polygon(degrees(outline), tuple(map(degrees, holes))),))


def geojson(*rings_m, local=LOCAL):
    rings = [degrees([*ring, ring[0]], local)[:, ::-1].tolist() for ring in rings_m]
    return json.dumps({"type": "Polygon", "coordinates": rings})


def settings_for(**search):
    return Settings(search={"area": "unused"} | search)


def view(t_s, north_m, east_m, height_m=80.0, attitude_deg=(0, 0, 0), sigma_m=0.5, sigma_deg=0.1, seen=()):
    turn = from_euler(*np.radians(attitude_deg)) @ body_from_camera((0, -90, 0))
    pose = CameraPose(np.array([north_m, east_m, -LOCAL.alt_amsl_m - height_m]), turn)
    return PosedFrame(t_s, pose, sigma_m, math.radians(sigma_deg), tuple(seen))


def at(grid, values, north_m, east_m):
    return values[grid.cell(np.array(grid.area.frame.to_ne(*LOCAL.to_lat_lon(north_m, east_m))))]


def target(number, north_m, east_m, sigma_m=2.0, colour="red", **more):
    lat_deg, lon_deg = degrees([(north_m, east_m)])[0].tolist()
    fields = {"velocity_ne_m_s": (0.0, 0.0), "first_seen_s": 0.0, "last_seen_s": 0.0, "sightings": 10} | more
    covariance = ((sigma_m**2, 0.0), (0.0, sigma_m**2))
    return Target(
        number,
        colour,
        True,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        alt_amsl_m=584.0,
        covariance_ne_m2=covariance,
        **fields,
    )
