"""The file from which `payload task` reads a task."""

from typing import Annotated

from pydantic import Field, model_validator

from payload.records.tasking import TASKING_VERSION
from payload.settings.detect import HsvRange, Share
from payload.settings.section import Position, Section, SettingsPath, ShapeNames


class PhotoColour(Section):
    file: SettingsPath = Field(description="A JPEG or PNG photo of the clothing, taken in daylight.")
    at: tuple[Share, Share] | None = Field(
        None,
        description="Where to read it, as [share of the width, share of the height]. Default: the middle.",
    )


class TaskFile(Section):
    version: int = Field(TASKING_VERSION, description="The version of this file's format.")
    name: str = Field("", description="What the operator is to see, in up to 40 letters.")
    area: SettingsPath | None = Field(
        None, description="A file with the area to search. Any keep-out zones in it are part of the task."
    )
    area_shapes: ShapeNames = Field((), description="The names of the shapes in it to search.")
    keep_out: SettingsPath | None = Field(
        None, description="A file with zones to keep out of, at every height."
    )
    keep_out_shapes: ShapeNames = Field((), description="The names of the shapes in it to keep out of.")
    last_known_deg: Position | None = Field(None, description="The target's last known position.")
    last_known_sigma_m: float | None = Field(None, description="Its standard deviation, per axis.")
    colours: Annotated[ShapeNames, Field(description="Built-in colours, or the aircraft's own.")] = ()
    target_size_m: float | None = Field(None, description="The size of what is sought.")
    site: Position | None = Field(
        None, description="Where to land, in place of `approach.site` and `waypoints`."
    )
    rally: Position | None = Field(None, description="Where to fly after an aborted landing.")
    fence: SettingsPath | None = Field(None, description="A file with a fence inside the aircraft's own.")
    fence_shapes: ShapeNames = Field((), description="The name of the shape in it that is the fence.")
    min_clearance_m: float | None = Field(None, description="No less than the aircraft's own.")
    max_height_m: float | None = Field(None, description="No more than the aircraft's own.")
    max_speed_m_s: float | None = Field(None, description="A copter's. No more than the aircraft's own.")
    battery_reserve_percent: float | None = Field(None, description="No less than the aircraft's own.")
    hsv: dict[str, HsvRange] = Field({}, description="A colour as ranges of hue, saturation and value.")
    photo: dict[str, PhotoColour] = Field({}, description="A colour to learn from a photo.")

    @model_validator(mode="after")
    def _shapes_have_files(self) -> "TaskFile":
        for key in ("area", "keep_out", "fence"):
            if getattr(self, f"{key}_shapes") and getattr(self, key) is None:
                raise ValueError(f"{key}_shapes needs {key}, the file that holds them")
        return self
