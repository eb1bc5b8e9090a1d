"""What every table of the settings file has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from payload.coordinates import read_position

EVERY_SHAPE = "*"
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Position = Annotated[
    tuple[Latitude, Longitude],
    BeforeValidator(lambda value: read_position(value) if isinstance(value, str) else value),
]
ShapeNames = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)
]
AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def expanded(path: Path) -> Path:
    """With `~` spelt out. What no file could be called is a ValueError."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    try:
        return path.expanduser()
    except RuntimeError as error:
        raise ValueError(f"{path.parts[0]} is nobody's home folder") from error


def _beside_settings_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder")
    return folder / expanded(path) if folder else path


SettingsPath = Annotated[Path, AfterValidator(_beside_settings_file)]
