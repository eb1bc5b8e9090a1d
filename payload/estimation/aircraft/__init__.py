"""The aircraft's own state: its clock, its pose and the ground below it. Start at `pose_history`."""
