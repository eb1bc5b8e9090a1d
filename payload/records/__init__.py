"""The frozen values that the layers hand to each other: `telemetry` in, `requests` and `step` out."""
