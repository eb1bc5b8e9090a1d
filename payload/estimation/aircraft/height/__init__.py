"""The aircraft's height above the ground, from sources that check one another. Start at `estimator`."""
