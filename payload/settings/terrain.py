"""Where the ground's height comes from."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from payload.settings.section import Latitude, Section, SettingsPath

EdgeLon = Annotated[float, Field(ge=-180, le=360)]  # past 180 for a box across the date line


class TerrainSettings(Section):
    file: SettingsPath | None = Field(
        None,
        description="A GeoTIFF, SRTM, DTED or ESRI ASCII file, or a folder of GeoTIFF, SRTM or DTED "
        "tiles. Default: level ground.",
    )
    crs: str | None = Field(
        None,
        description="An EPSG code such as EPSG:32610, WKT or a PROJ string, if the file's own is missing or "
        "wrong.",
    )
    height_unit: Literal["m", "ft", "us-ft"] | None = Field(
        None, description="The unit of the file's heights, if its own is missing or wrong."
    )
    bounds_deg: tuple[Latitude, EdgeLon, Latitude, EdgeLon] | None = Field(
        None, description="Load only [south, west, north, east]. It may span the date line."
    )
    rangefinder: bool = Field(
        True, description="Locate finds by the rangefinder's height. Guidance uses it either way."
    )

    @model_validator(mode="after")
    def _bounds_enclose_something(self) -> "TerrainSettings":
        if self.bounds_deg:
            south, west, north, east = self.bounds_deg
            if south >= north or not 0 < (east - west) % 360 <= 180:
                raise ValueError("bounds_deg must be [south, west, north, east], at most 180 degrees wide")
        return self
