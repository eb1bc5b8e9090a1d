"""Compiles the flight's kernels ahead of it, so that the service has only to load them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from payload.adapters.assets import load_assets
from payload.geometry.area import Area, Polygon
from payload.geometry.lens import Lens, StereoRig
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.guidance.task import Workers
from payload.pipeline import Assets, Pipeline
from payload.settings import Settings
from payload.vision import HotSpotDetector

PATCH_DEG = 0.001


def compile_kernels(settings: Settings) -> None:
    """Includes the kernels of features that are switched off, since settings change in the field."""
    own = settings, load_assets(settings)
    with ThreadPoolExecutor(1) as idle:
        for chosen, assets in (own, _everything("copter"), _everything("plane")):
            Pipeline(chosen, assets, Workers(idle, idle)).warm_up()
    HotSpotDetector().warm_up()


def _everything(kind: str) -> tuple[Settings, Assets]:
    tables = {
        "detect": {"colours": ["red", "rare"]},
        "guidance": {"enabled": True},
        "vehicle": {"kind": kind},
    }
    lens = Lens(320, 240, 300.0, 300.0, 159.5, 119.5, distortion=(-0.1, 0.0, 0.0, 0.0))
    grid = LatLonGrid(PATCH_DEG, -PATCH_DEG, PATCH_DEG, PATCH_DEG)
    square_deg = PATCH_DEG * np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]])
    return Settings.model_validate(tables), Assets(
        lens=lens,
        terrain=Terrain(np.zeros((3, 3), np.float32), grid),
        rig=StereoRig.rectified(lens, 1.0),
        search_area=Area((Polygon(square_deg),)),
    )
