"""What a task from the field means for the aircraft, and why one cannot be taken.

The aircraft and the ground run the same checks. Start at `overlay`.
"""
