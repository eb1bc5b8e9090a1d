"""The parameters of a simulated camera. The lens's geometry is not among them: that is its `Lens`."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from payload.settings.section import Section

# Centre and full width at half maximum
Filter = tuple[Annotated[float, Field(ge=400, le=700)], Annotated[float, Field(ge=5, le=1000)]]
Wavefront = Annotated[float, Field(ge=-100, le=100)]
Gain = Annotated[float, Field(gt=0, le=1000)]
Preset = Literal["ideal", "pi_v2", "pi_v3", "pi_hq", "pi_gs", "mono", "thermal"]

_SMALL_LENS: dict[str, Any] = {
    "focus_m": 20.0,
    "spherical_um": 0.04,
    "coma_um": 0.06,
    "astigmatism_um": 0.08,
    "field_curvature_um": 0.08,
    "vignetting": 0.4,
    "auto_exposure": True,
    "motion_blur": True,
    "adc_bits": 10,
}
_BAYER: dict[str, Any] = _SMALL_LENS | {
    "filters_nm": ((465, 90), (535, 95), (615, 85)),
    "colour_correction": 0.95,
}
_C_MOUNT: dict[str, Any] = {"focal_length_mm": 6.0, "f_number": 2.8}

PRESETS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "pi_v2": _BAYER | {"full_well_e": 16_000, "read_noise_e": 6, "readout_ms": 23.3},
    "pi_v3": _BAYER
    | {
        "focal_length_mm": 4.74,
        "f_number": 1.8,
        "full_well_e": 24_000,
        "read_noise_e": 5,
        "readout_ms": 17.3,
    },
    "pi_hq": _BAYER
    | _C_MOUNT
    | {"full_well_e": 32_000, "read_noise_e": 6, "readout_ms": 23.0, "adc_bits": 12},
    "pi_gs": _BAYER | _C_MOUNT | {"full_well_e": 10_000, "read_noise_e": 3},
    "mono": _SMALL_LENS | {"filters_nm": ((550, 300),), "full_well_e": 10_000, "read_noise_e": 4},
    "thermal": {
        "thermal": True,
        "focal_length_mm": 9.0,
        "f_number": 1.2,
        "spherical_um": 2.0,
        "exposure_ms": 10.0,
        "auto_exposure": True,
        "motion_blur": True,
        "readout_ms": 16.0,
        "full_well_e": 1e6,
        "read_noise_e": 440,  # 50 mK at 15 °C
        "gamma": 1.0,
    },
}


class CameraModel(Section):
    """A preset, with any field given here in place of its own. A stage at its default is off."""

    preset: Preset = Field("ideal", description="Fills in the other keys. Any key given beside it wins.")
    samples: int = Field(1, ge=1, le=4, description="Rays along each side of a pixel.")

    thermal: bool = Field(False, description="Sense heat instead of light.")
    filters_nm: tuple[Filter, ...] = Field(
        (), description="Gaussian filters as [centre, width]: blue, green and red, or one for monochrome."
    )
    colour_correction: float = Field(
        0.0, ge=0, le=1, description="The share of the filters' overlap that is undone."
    )

    focal_length_mm: float = Field(
        3.04,
        ge=0.1,
        le=2000,
        description="Used for defocus and aberrations. It does not set the field of view.",
    )
    f_number: float = Field(2.0, ge=0.5, le=64, description="The aperture.")
    focus_m: float | None = Field(None, ge=0.01, description="The distance in focus. Default: everything.")
    spherical_um: Wavefront = Field(
        0.0,
        description="Spherical aberration, as wavefront error at the pupil's edge for the image's corner.",
    )
    coma_um: Wavefront = Field(0.0, description="Coma, measured in the same way.")
    astigmatism_um: Wavefront = Field(0.0, description="Astigmatism, measured in the same way.")
    field_curvature_um: Wavefront = Field(0.0, description="Field curvature, measured in the same way.")
    distortion_um: Wavefront = Field(
        0.0,
        description="Distortion, measured in the same way. It adds to the lens file's, so the payload does "
        "not know of it.",
    )
    vignetting: float = Field(0.0, ge=0, le=1, description="The share of the cos⁴ fall-off that applies.")
    vignetting_alpha: float = Field(0.0, ge=0, le=1, description="The further loss at the image's corner.")

    exposure_ms: float | None = Field(
        None, gt=0, le=1000, description="The exposure. Default: white just saturates on a clear day."
    )
    gain: Gain = Field(1.0, description="The gain.")
    colour_gains: tuple[Gain, Gain, Gain] = Field(
        (1.0, 1.0, 1.0), description="Further gains for blue, green and red."
    )
    auto_exposure: bool = Field(False, description="Bring the mean to 18%, first by time and then by gain.")
    max_exposure_ms: float = Field(10.0, gt=0, le=1000, description="The longest automatic exposure.")
    max_gain: float = Field(10.0, ge=1, le=1000, description="The greatest automatic gain.")
    exposure_lag_s: float = Field(0.3, ge=0, le=60, description="The time constant of automatic exposure.")
    motion_blur: bool = Field(
        False, description="Blur by the camera's velocity and rates, and each pixel's range."
    )
    readout_ms: float = Field(
        0.0, ge=0, le=200, description="A rolling shutter's time from first row to last."
    )

    full_well_e: float | None = Field(
        None,
        ge=1,
        le=1e9,
        description="Electrons at saturation, which sets the shot noise. Default: no noise.",
    )
    read_noise_e: float = Field(0.0, ge=0, le=1e9, description="Read noise, in electrons.")
    adc_bits: int = Field(14, ge=1, le=16, description="The converter's depth.")
    gamma: float = Field(
        1 / 2.2, ge=0.1, le=10, description="The linear code is raised to this power, and rounded to 8 bits."
    )

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("preset"), str):
            name = given["preset"].lower()
            return PRESETS.get(name, {}) | given | {"preset": name}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> "CameraModel":
        if len(self.filters_nm) not in (0, 1, 3):
            raise ValueError("filters_nm needs three filters (blue, green, red), or one for monochrome")
        if self.colour_correction and len({centre for centre, _ in self.filters_nm}) < len(self.filters_nm):
            raise ValueError("colour_correction needs filters_nm with different centres")
        if self.read_noise_e and self.full_well_e is None:
            raise ValueError("read_noise_e needs full_well_e, which sets how bright an electron is")
        return self
