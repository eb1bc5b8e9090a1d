"""Where the ground's height comes from."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from payload.settings.section import Latitude, Section, SettingsPath

EdgeLon = Annotated[float, Field(ge=-180, le=360)]  # past 180 for a box across the date line


class TerrainSettings(Section):
    file: SettingsPath | None = None
    crs: str | None = None  # such as "EPSG:32610", for a file that states none or states it wrongly
    height_unit: Literal["m", "ft", "us-ft"] | None = None  # likewise
    bounds_deg: tuple[Latitude, EdgeLon, Latitude, EdgeLon] | None = None  # south, west, north, east
    rangefinder: bool = True  # where there is no terrain file, prefer a measured height to home's

    @model_validator(mode="after")
    def _bounds_enclose_something(self) -> "TerrainSettings":
        if self.bounds_deg:
            south, west, north, east = self.bounds_deg
            if south >= north or not 0 < (east - west) % 360 <= 180:
                raise ValueError("bounds_deg must be [south, west, north, east], at most 180 degrees wide")
        return self
