"""The shape of the ground: elevation grids (start at `terrain_file`) and point clouds."""
