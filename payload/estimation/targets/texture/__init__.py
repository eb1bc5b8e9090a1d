"""Ground features, tracked between frames, as measurements of the geolocator's pose errors.

Start with `fusion`. It fits each pair of frames (`pair_fit`), tests that the surface stands still
(`surface_drift`), and ties the surface to the map where the two agree (`map_match`).
"""
