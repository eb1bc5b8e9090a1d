"""The aircraft's position from the camera, for flight without GPS. Start at `vision_position`."""
