"""The packages that an aircraft does without."""

import importlib.util

GROUND_EXTRA = "the ground extra (pip install 'payload[ground]')"


def installed(*packages: str) -> bool:
    """Without importing them, which can take seconds."""
    return all(map(importlib.util.find_spec, packages))
