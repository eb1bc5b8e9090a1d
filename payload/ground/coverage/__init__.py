"""What a mission will see of the ground, or what a flight saw. Start at `maps`."""
