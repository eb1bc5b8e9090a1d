"""Draws a short search at random, and the faults and wrong assumptions that it can be given."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from payload.sim.true_world import Hill

ORDER_S = 3.0
STRIP_M = {"copter": (320.0, 24.0), "plane": (400.0, 60.0)}  # the area's length and width
STRIP_STARTS_M = 30.0  # from home
USUAL_NOISE = {
    "position_sigma_m": 0.8,
    "height_sigma_m": 0.8,
    "roll_sigma_deg": 0.5,
    "pitch_sigma_deg": 0.5,
    "yaw_sigma_deg": 1.5,
}


@dataclass(slots=True)
class Draft:
    """A search while it is drawn. Home is at the origin, and positions are north + i east."""

    rng: np.random.Generator
    kind: str
    along: complex  # the direction of the strip that is searched
    has_rangefinder: bool
    rendered: bool = False
    mapped_hills: list[Hill] | None = None  # None without a terrain file
    unmapped_hills: list[Hill] = field(default_factory=list)
    woods: list[dict[str, float]] = field(default_factory=list)
    errors: dict[str, Any] = field(default_factory=dict)
    camera: dict[str, Any] = field(default_factory=dict)
    rangefinder: dict[str, Any] = field(default_factory=dict)
    more_rangefinders: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    rangefinder_works: bool = True

    def between(self, least: float, most: float) -> float:
        return float(self.rng.uniform(least, most))

    def either_way(self, least: float, most: float) -> float:
        return self.between(least, most) * float(self.rng.choice((-1, 1)))

    def in_strip(self, least_share: float = 0.1, most_share: float = 0.9) -> complex:
        length_m, width_m = STRIP_M[self.kind]
        along_m = STRIP_STARTS_M + length_m * self.between(least_share, most_share)
        return self.along * complex(along_m, width_m * self.between(-0.45, 0.45))

    def hill(self, height_m: float) -> Hill:
        """Its foot is 20 to 100 m from home, on the way, and its sides are up to 6 to 20 degrees steep."""
        radius_m = math.pi * abs(height_m) / (2 * math.tan(math.radians(self.between(6, 20))))
        summit = self.along * cmath.rect(radius_m + self.between(20, 100), self.between(-0.4, 0.4))
        return Hill(north_m=summit.real, east_m=summit.imag, radius_m=radius_m, height_m=height_m)

    def strike(self, fault: str, for_s: float | None = None) -> None:
        self.events.append({"at_s": self.between(0, 25), "fault": fault, "for_s": for_s})


def draw_search(rng: np.random.Generator) -> Draft:
    """With sensors as noisy as the default settings say, and a true map: flat, or a terrain file."""
    kind = str(rng.choice(("plane", "copter")))
    draft = Draft(rng, kind, cmath.rect(1.0, rng.uniform(0, math.tau)), has_rangefinder=rng.random() < 0.75)
    draft.rangefinder = {"max_m": float(rng.choice((40, 100))), "thin_ray": True}
    draft.mapped_hills = [draft.hill(draft.between(20, 80))] if rng.random() < 0.4 else None
    draft.errors = USUAL_NOISE | {
        "position_delay_s": draft.between(0, 0.3),
        "mount_deg": tuple(rng.uniform(-1.5, 1.5, 3)),
        "height_bias_m": draft.between(-2, 2),
        "pixel_sigma_px": 0.3,
    }
    return draft


def _unmapped_hill(draft: Draft) -> None:
    draft.mapped_hills = None
    draft.unmapped_hills.append(draft.hill(draft.between(30, 120)))


def _wrong_terrain(draft: Draft) -> None:
    draft.mapped_hills = draft.mapped_hills or []
    draft.unmapped_hills.append(draft.hill(draft.either_way(15, 60)))


def _canopy(draft: Draft) -> None:
    centre = draft.in_strip(0.4, 0.8)
    wood = {"radius_m": draft.between(40, 150), "height_m": draft.between(8, 28)}
    draft.woods.append(
        wood | {"north_m": centre.real, "east_m": centre.imag, "gap_share": draft.between(0, 0.5)}
    )


def _wrong_lens(draft: Draft) -> None:
    draft.camera["focal_scale"] = math.exp(draft.either_way(0.05, 0.3))


def _stuck_rangefinder(draft: Draft) -> None:
    draft.has_rangefinder, draft.rangefinder_works = True, False
    if draft.rng.random() < 0.7:
        stuck_m = math.exp(draft.between(math.log(0.3), math.log(35)))
        draft.rangefinder |= {"stuck_m": stuck_m, "stuck_sigma_m": float(draft.rng.choice((0, 0.02)))}
    draft.strike("rangefinder_stuck")


def _spiking_rangefinder(draft: Draft) -> None:
    draft.has_rangefinder = True
    draft.rangefinder["spike_share"] = draft.between(0.05, 0.3)
    draft.strike("rangefinder_spiking")


def _out_of_range(draft: Draft) -> None:
    draft.has_rangefinder = True
    draft.rangefinder |= {"max_m": 40.0, "out_of_range": str(draft.rng.choice(("zero", "hold", "noise")))}


def _second_rangefinder(draft: Draft) -> None:
    """One of the two has a wrong offset."""
    draft.has_rangefinder, sensors = True, [draft.rangefinder, {"max_m": 100.0, "thin_ray": True}]
    sensors[draft.rng.integers(2)]["offset_m"] = draft.either_way(4, 15)
    draft.rangefinder["max_m"] = 100.0
    draft.more_rangefinders.append(sensors[1])


def _barometer_drift(draft: Draft) -> None:
    draft.errors["height_drift_m_s"] = draft.either_way(0.1, 0.6)


def _moved_home(draft: Draft) -> None:
    home_m = (draft.between(-200, 200), draft.between(-200, 200), draft.either_way(10, 80))
    draft.events.append({"at_s": draft.between(1, 25), "home_m": home_m})


def _frame_fault(fault: str, key: str, least: float, most: float) -> Callable[[Draft], None]:
    def apply(draft: Draft) -> None:
        draft.rendered, draft.camera[key] = True, math.exp(draft.between(math.log(least), math.log(most)))
        draft.strike(fault)

    return apply


def _compass_error(draft: Draft) -> None:
    draft.errors["heading_deg"] = draft.either_way(8, 30)


def _gps_glitch(draft: Draft) -> None:
    glitch = cmath.rect(draft.between(8, 40), draft.between(0, math.tau))
    draft.errors |= {"glitch_ne_m": (glitch.real, glitch.imag), "glitch_ramp_s": draft.between(0, 3)}
    draft.strike("gps_glitch", draft.between(5, 30))


def _more_noise(draft: Draft) -> None:
    factor = draft.between(1.5, 3)
    draft.errors |= {name: factor * sigma for name, sigma in USUAL_NOISE.items()}


@dataclass(frozen=True, slots=True)
class Mismatch:
    apply: Callable[[Draft], None]
    named_by: tuple[str, ...]  # a warning names this cause if it has any of these words


_GROUND = ("ground or trees", "ground is", "ground height", "terrain file")
MISMATCHES = {
    "unmapped_hill": Mismatch(_unmapped_hill, _GROUND),
    "wrong_terrain": Mismatch(_wrong_terrain, (*_GROUND, "too high for")),
    "canopy": Mismatch(_canopy, ("trees", "ground height")),
    "wrong_lens": Mismatch(_wrong_lens, ("lens",)),
    "stuck_rangefinder": Mismatch(_stuck_rangefinder, ("rangefinder",)),
    "spiking_rangefinder": Mismatch(_spiking_rangefinder, ("rangefinder",)),
    "out_of_range": Mismatch(_out_of_range, ("rangefinder",)),
    "second_rangefinder": Mismatch(_second_rangefinder, ("rangefinder",)),
    "barometer_drift": Mismatch(_barometer_drift, ("barometer",)),
    "moved_home": Mismatch(_moved_home, ("home is",)),
    "dark": Mismatch(_frame_fault("camera_dark", "dark_share", 0.001, 0.05), ("dark",)),
    "overexposed": Mismatch(_frame_fault("camera_overexposed", "overexposure", 3, 50), ("overexposed",)),
    "blurred": Mismatch(_frame_fault("camera_blurred", "blur_px", 1.5, 10), ("blurred",)),
    "fogged": Mismatch(_frame_fault("camera_fogged", "fog_transmission", 0.1, 0.8), ("fog",)),
    "compass_error": Mismatch(_compass_error, ("compass",)),
    "gps_glitch": Mismatch(_gps_glitch, ("gps position", "gps or vision", "gps, mount")),
    "more_noise": Mismatch(_more_noise, ("attitude", "gps accuracy", "gps, mount")),
}
