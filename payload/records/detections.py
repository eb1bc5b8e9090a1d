"""What detectors other than the colour one report."""

HOT = "hot"  # what a thermal camera's blobs have in place of a colour
