"""The detectors that run beside the colour one: a thermal camera's, and the user's own model."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from payload.settings.camera import CameraSource, Degrees
from payload.settings.section import Section, SettingsPath

Names = Annotated[
    tuple[Annotated[str, Field(min_length=1, max_length=64)], ...],
    BeforeValidator(lambda value: (value,) if isinstance(value, str) else value),
]
Rate = Annotated[float, Field(gt=0, le=60, description="The most frames searched a second.")]
TargetSize = Annotated[
    float, Field(ge=0.01, le=100, description="The length of what it seeks, as the camera sees it.")
]
MaxSize = Annotated[float, Field(gt=0, description="Anything longer is passed over.")]
Best = Annotated[
    float,
    Field(ge=0, le=1, description="As `search.best_detection`. With 0 it marks no ground as searched."),
]
HalfPx = Annotated[float, Field(ge=0.1, le=1000, description="As `search.half_detection_px`.")]
Steepness = Annotated[float, Field(ge=0.5, le=50, description="As `search.detection_steepness`.")]


class ThermalSettings(Section):
    enabled: bool = Field(False, description="Look for hot spots. Giving `source` turns it on.")
    source: CameraSource | None = Field(
        None, description="The thermal camera, as `camera.source`. Default: the main camera is thermal."
    )
    calibration: SettingsPath | None = Field(None, description="Its lens file. Default: an ideal lens.")
    width: int = Field(640, ge=32, le=16384, description="The ideal lens's frame width in pixels.")
    height: int = Field(512, ge=32, le=16384, description="The ideal lens's frame height in pixels.")
    hfov_deg: float | None = Field(
        None, ge=0.1, lt=180, description="The ideal lens's horizontal field of view."
    )
    offset_deg: tuple[Degrees, Degrees, Degrees] = Field(
        (0.0, 0.0, 0.0),
        description="Roll, pitch and yaw from the main camera, which it moves with. Zeros look the same way.",
    )
    delay_s: float = Field(0.0, ge=-2, le=2, description="How much older an exposure is than its timestamp.")
    fps: float = Field(30.0, ge=0.1, le=240, description="The frame rate to ask for.")
    pixel_format: str = Field(
        "YUYV", pattern=r"^[A-Za-z0-9 ]{4}$", description='V4L2\'s format code. "Y16 " is 16-bit grey.'
    )
    black_hot: bool = Field(False, description="The camera shows what is warm as dark.")
    min_score: float = Field(0.2, gt=0, lt=1, description="Hot spots with a lower score are dropped.")
    largest_px: float = Field(28.0, ge=4, le=1000, description="The span of the largest body, from the air.")
    rate_hz: Rate = 10.0
    max_size_m: MaxSize = 3.0
    target_size_m: TargetSize = 1.0
    best_detection: Best = 0.6
    half_detection_px: HalfPx = 4.0
    detection_steepness: Steepness = 6.0

    @model_validator(mode="before")
    @classmethod
    def _source_turns_it_on(cls, table: object) -> object:
        return {"enabled": True, **table} if isinstance(table, dict) and table.get("source") else table

    @model_validator(mode="after")
    def _has_a_lens(self) -> "ThermalSettings":
        if self.source and self.calibration is None and self.hfov_deg is None:
            raise ValueError("source needs calibration or hfov_deg, or its finds would be misplaced")
        if self.source is None and (self.calibration or self.hfov_deg or any(self.offset_deg)):
            raise ValueError("calibration, hfov_deg and offset_deg describe a second camera, so need source")
        return self

    @property
    def has_own_camera(self) -> bool:
        return self.enabled and self.source is not None


class ModelSettings(Section):
    file: SettingsPath | None = Field(None, description="A YOLO detector in ONNX form. Default: none.")
    classes: Names = Field(("person",), min_length=1, description="The classes to report, by name.")
    names: Names = Field((), description="All its classes, in order. Default: those that the file lists.")
    names_file: SettingsPath | None = Field(None, description="The same, as a file with a name on each line.")
    layout: Literal["auto", "yolov5", "yolov8", "yolox", "end-to-end"] = Field(
        "auto", description="How its output is laid out. `auto` goes by the output's shape."
    )
    camera: Literal["main", "thermal"] = Field("main", description="Whose frames it is given.")
    scale: float = Field(
        1.0, ge=0.01, le=4, description="Frames are resized by this, then cut into tiles of the model's size."
    )
    tiled: bool = Field(True, description="If false, the whole frame is shrunk to one tile.")
    tile_px: int = Field(640, ge=32, le=4096, description="The tiles' side, for a model that takes any size.")
    min_score: float = Field(0.3, gt=0, lt=1, description="Boxes with a lower confidence are dropped.")
    threads: int = Field(1, ge=1, le=64, description="How many cores it may use.")
    rate_hz: Rate = 10.0
    max_size_m: MaxSize = 10.0
    target_size_m: TargetSize = 1.0
    best_detection: Best = 0.5
    half_detection_px: HalfPx = 20.0
    detection_steepness: Steepness = 4.0

    @model_validator(mode="after")
    def _consistent(self) -> "ModelSettings":
        if self.names and self.names_file:
            raise ValueError("give names or names_file, not both")
        return self
