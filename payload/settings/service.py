"""The loop and its log."""

from pathlib import Path

from pydantic import Field

from payload.settings.section import Section, SettingsPath


class LoopSettings(Section):
    rate_hz: float = Field(30.0, ge=1, le=200, description="Pipeline steps a second.")
    status_interval_s: float = Field(
        10.0, ge=1, le=3600, description="The time between status lines on the terminal."
    )


class RecordSettings(Section):
    folder: SettingsPath = Field(
        Path("logs"),
        description="Where `payload run` writes. The default is relative to the working directory.",
    )
    frame_rate_hz: float = Field(
        1.0,
        ge=0,
        le=200,
        description="Frames kept in the log each second, or 0 for none. They are most of its size.",
    )
    jpeg_quality: int = Field(90, ge=10, le=100, description="The quality of those frames.")
    quota_mb: float = Field(8000.0, ge=1, description="The space for all the logs in the folder.")
    min_free_mb: float = Field(
        200.0, ge=0, description="Less free disk than this counts as being over the quota."
    )
    resume_h: float = Field(
        6.0,
        ge=0,
        le=24,
        description="A restart within this time recovers the targets and the search map. 0 for never.",
    )
    max_file_mb: float = Field(
        32.0,
        ge=0,
        le=200,
        description="A lens, terrain or other file larger than this is named in the log but not stored in "
        "it.",
    )
