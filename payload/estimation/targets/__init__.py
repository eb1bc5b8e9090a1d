"""From blobs to targets with a position and an uncertainty.

Start at `sighting_pipeline`. It projects blobs onto the ground (`ground_projection`), passes them to the
`geolocator`, and gives the tracks out as targets (`reporting`).
"""
