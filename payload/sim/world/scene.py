"""A scene: what rays hit in it, how that looks, and the truth that studies are judged against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from payload.records.arrays import Array
from payload.sim.world.boxes import Boxes
from payload.sim.world.decals import decals_of, paint_decals
from payload.sim.world.description import Person, SceneSettings
from payload.sim.world.ground_motion import WASH_HEIGHT_M, blow_grass, drift, glitter, surfaces_of
from payload.sim.world.heights import HeightField, TiltedPlane
from payload.sim.world.light import AircraftShadow, aim_at_sun, illuminate, lighting
from payload.sim.world.materials import (
    Palette,
    paint_ground,
    paint_solids,
    solids_of,
    thermal_palette,
    visible_palette,
)
from payload.sim.world.meshes import Meshes
from payload.sim.world.packets import FIRST_SOLID, f32, measure_spread, packets_of
from payload.sim.world.people import People
from payload.sim.world.photo import GroundPhoto
from payload.sim.world.photo_file import read_photo
from payload.sim.world.texture import fill_grain, locate_hits, seeded_octaves

SURVEY_POINTS = 2048


@dataclass(frozen=True)
class DiscTruth:
    obstacle_m: float  # the most that any solid within the disc rises above the ground beneath it
    slope_deg: float  # of the plane that best fits the bare ground
    roughness_m: float  # the bare ground's largest departure from that plane


@dataclass(frozen=True, eq=False)
class SceneView:
    """One sensor's look at a scene, shared by all its packets. Made by `Scene.view`."""

    anchor_ned_m: Array
    t_s: float
    palette: Palette
    photo: GroundPhoto | None
    light: Array


class Scene:
    """`heights` takes the place of the plane in the settings, and `photo` that of the file they name."""

    def __init__(
        self, settings: SceneSettings, heights: HeightField | None = None, photo: GroundPhoto | None = None
    ) -> None:
        ground = settings.ground
        self.settings = settings
        self._ground = heights or TiltedPlane(ground.alt_amsl_m, ground.slope_deg, ground.uphill_deg)
        self._datum_amsl_m = float(self._ground.height_amsl_m(0.0, 0.0))
        if photo is None and ground.photo:
            photo = GroundPhoto(*read_photo(ground.photo, ground.photo_m_per_px), ground.photo_centre_ne_m)
        self._photo = photo
        self._boxes = Boxes(settings.boxes, self._ground, FIRST_SOLID) if settings.boxes else None
        first_mesh = FIRST_SOLID + len(settings.boxes)
        self._meshes = Meshes(settings.meshes, self._ground, first_mesh) if settings.meshes else None
        self._solids = [solids for solids in (self._boxes, self._meshes) if solids]
        self._hills_shade = bool(
            heights and heights.steepest > math.tan(math.radians(settings.sun.elevation_deg))
        )
        self._decals = decals_of([*settings.patches, *settings.markers])
        self._octaves = seeded_octaves(settings.seed)
        self._surfaces = surfaces_of(settings.surfaces)
        self.set_people(settings.people)

    def set_people(self, people: Sequence[Person]) -> None:
        """Replace them, even during a flight. Sensors see them, but they are no part of the heights."""
        self.settings = settings = self.settings.model_copy(update={"people": list(people)})
        first_surface = FIRST_SOLID + len(settings.boxes) + len(settings.meshes)
        self._people = People(settings.people, self._ground, first_surface) if people else None
        for stale in ("_casts_shadows", "_has_own_colours", "_visible", "_thermal"):
            vars(self).pop(stale, None)

    def ground_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        """The bare ground, for floats or arrays."""
        return self._ground.height_amsl_m(north_m, east_m)

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        """The top of whatever is there, for floats or arrays."""
        ground = self.ground_amsl_m(north_m, east_m)
        if not self._solids or not np.size(ground):
            return ground
        north, east = (np.ravel(axis) for axis in np.broadcast_arrays(north_m, east_m))
        anchor = np.array([north[0], east[0], -self._ceiling_amsl_m], float)
        origins = np.column_stack([north - anchor[0], east - anchor[1], np.zeros(len(north))])
        packets = packets_of(origins, np.broadcast_to([0.0, 0.0, 1.0], origins.shape))
        packets["distance"] = 1e9
        self._cast_solids(packets, anchor, None)
        tops = self._ceiling_amsl_m - packets["distance"].ravel()[: len(north)].astype(float)
        return np.maximum(ground, tops.reshape(np.shape(ground)))

    def survey_disc(self, north_m: float, east_m: float, diameter_m: float) -> DiscTruth:
        """What a vehicle would really find there. A box counts however little of it is inside."""
        index, radius_m = np.arange(SURVEY_POINTS), diameter_m / 2
        spiral = radius_m * np.sqrt(index / index[-1]) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * index)
        north, east = north_m + spiral.real, east_m + spiral.imag
        ground = self.ground_amsl_m(north, east)
        terms = np.column_stack([spiral.real, spiral.imag, np.ones(len(index))])
        plane = np.linalg.lstsq(terms, ground, rcond=None)[0]
        tops = [np.column_stack([north, east, self.height_amsl_m(north, east)])]
        if self._boxes:
            tops.append(np.column_stack([self._boxes.nearest_ne_m(north_m, east_m), self._boxes.top_amsl_m]))
        if self._meshes:
            tops.append(self._meshes.vertices_ned_m * (1, 1, -1))
        north, east, top = np.concatenate(tops).T
        inside = np.hypot(north - north_m, east - east_m) <= radius_m
        return DiscTruth(
            obstacle_m=float(np.max(top[inside] - self.ground_amsl_m(north[inside], east[inside]))),
            slope_deg=math.degrees(math.atan(math.hypot(plane[0], plane[1]))),
            roughness_m=float(np.abs(ground - terms @ plane).max()),
        )

    def view(
        self, position_ned_m: Array, t_s: float, thermal: bool = False, aircraft: AircraftShadow | None = None
    ) -> SceneView:
        anchor, sun = np.array(position_ned_m, float), self.settings.sun
        palette = self._thermal if thermal else self._visible
        light = lighting(sun, palette.sky, thermal, self._casts_shadows)
        if aircraft and sun.shadows and not thermal:  # a passing shadow cools nothing
            light["aircraft_m"] = aircraft.position_ned_m - anchor
            light["aircraft_radius_m"] = aircraft.diameter_m / 2
        return SceneView(anchor, float(t_s), palette, None if thermal else self._photo, light)

    def cast(self, packets: Array, anchor_ned_m: Array, t_s: float = 0.0) -> None:
        """Give each ray its distance, surface and normal."""
        self._ground.cast(packets, anchor_ned_m)
        self._cast_solids(packets, anchor_ned_m, t_s)

    def paint(self, packets: Array, view: SceneView) -> None:
        """Give each ray that has been cast the reflectance of what it hit."""
        anchor, palette = view.anchor_ned_m, view.palette
        locate_hits(packets, f32(-anchor[2] - self._datum_amsl_m))
        if len(self._surfaces):
            drift(packets, anchor, self._surfaces, view.t_s)
        sheen = self._blow_grass(packets, view)
        if self._solids or self._people or not view.photo:
            fill_grain(packets, anchor, self._octaves)
        if view.photo:
            view.photo.paint(packets, anchor)
        else:
            paint_ground(packets, palette.ground)
        if sheen is not None:
            packets["colour"] *= sheen
        if len(self._surfaces):
            glitter(packets, anchor, self._surfaces, view.t_s)
        if len(self._decals):
            paint_decals(packets, anchor, self._decals, palette.decals, view.t_s)
        if self._has_own_colours:
            paint_solids(packets, palette.solids)

    def light(self, packets: Array, view: SceneView, scratch: Array) -> None:
        """Turn painted rays into radiance. `scratch` is as many packets again, for the rays to the sun."""
        if self._casts_shadows:
            aim_at_sun(packets, view.light, scratch)
            if self._hills_shade:
                self._ground.cast(scratch, view.anchor_ned_m)
            self._cast_solids(scratch, view.anchor_ned_m, view.t_s)
        illuminate(packets, view.light, scratch)

    def _blow_grass(self, packets: Array, view: SceneView) -> Array | None:
        """The rotors are taken to be where the sensor is."""
        if not (sway_m := self.settings.ground.grass_sway_m):
            return None
        north_m, east_m, down_m = view.anchor_ned_m.tolist()
        height_m = -down_m - float(self.ground_amsl_m(north_m, east_m))
        return blow_grass(packets, sway_m, height_m, view.t_s) if height_m < WASH_HEIGHT_M else None

    def _cast_solids(self, packets: Array, anchor_ned_m: Array, t_s: float | None) -> None:
        """Without a time, the people are left out."""
        walking = [self._people.at(t_s)] if self._people and t_s is not None else []
        if self._solids or walking:
            measure_spread(packets)
        for solids in (*self._solids, *walking):
            solids.cast(packets, anchor_ned_m)

    @cached_property
    def _ceiling_amsl_m(self) -> float:
        boxes = self._boxes.top_amsl_m.max() if self._boxes else -math.inf
        return 1.0 + float(
            max(boxes, -self._meshes.vertices_ned_m[:, 2].min() if self._meshes else -math.inf)
        )

    @cached_property
    def _casts_shadows(self) -> bool:
        return self.settings.sun.shadows and (bool(self._solids or self._people) or self._hills_shade)

    @cached_property
    def _has_own_colours(self) -> bool:
        solids = solids_of(self.settings)
        return any(solid.colour is not None or solid.temperature_c is not None for solid in solids)

    @cached_property
    def _visible(self) -> Palette:
        return visible_palette(self.settings)

    @cached_property
    def _thermal(self) -> Palette:
        return thermal_palette(self.settings)
