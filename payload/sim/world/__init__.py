"""The simulated world, and the ray caster through which every sensor sees it. Start at `scene`."""

from payload.sim.world.description import (
    Box,
    GroundSettings,
    Marker,
    MeshSettings,
    MovingSurface,
    Patch,
    Person,
    SceneSettings,
    Sun,
)
from payload.sim.world.heights import HeightField
from payload.sim.world.light import AircraftShadow
from payload.sim.world.photo import GroundPhoto
from payload.sim.world.scene import DiscTruth, Scene

__all__ = [
    "AircraftShadow",
    "Box",
    "DiscTruth",
    "GroundPhoto",
    "GroundSettings",
    "HeightField",
    "Marker",
    "MeshSettings",
    "MovingSurface",
    "Patch",
    "Person",
    "Scene",
    "SceneSettings",
    "Sun",
]
