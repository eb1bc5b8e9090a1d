"""Settings with values that the program has worked out."""

from typing import Any

from payload.settings import Settings


def with_values(settings: Settings, section: str, **values: Any) -> Settings:
    """The values are not checked."""
    return settings.model_copy(update={section: getattr(settings, section).model_copy(update=values)})
