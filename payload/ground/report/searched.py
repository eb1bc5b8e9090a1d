"""The search map, put together again from the tiles in the log."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.transforms import Affine2D

from payload.adapters.flight_log.searched_maps import SearchedMap
from payload.estimation.search.map import LEVELS
from payload.geometry.area import TILE, Alignment
from payload.geometry.local_frame import LocalFrame

OUTLINE = "#1d7a46"
SHADES = LinearSegmentedColormap.from_list("searched", ["#ffffff", "#9fd4b3"])


class SearchedGround:
    def __init__(self, maps: Sequence[SearchedMap]) -> None:
        self._maps = maps

    def draw(self, axes: Any, local: LocalFrame) -> Any:
        """On axes of east and north. Returns an image, for a colour bar."""
        images = [_shade(each, axes, local) for each in self._maps]
        axes.ignore_existing_data_limits = True  # those of an image are in cells
        for polygon in (polygon for each in self._maps for polygon in each.grid.area.polygons):
            for ring_deg in (polygon.outline_deg, *polygon.holes_deg):
                north, east = local.to_ne(*np.vstack([ring_deg, ring_deg[:1]]).T)
                axes.plot(east, north, color=OUTLINE, lw=1, label="search area")
        return images[0]


def _shade(searched: SearchedMap, axes: Any, local: LocalFrame) -> Any:
    grid, levels = searched.grid, np.zeros(searched.grid.shape)
    for index, cells in searched.tiles.items():
        if 0 <= index < grid.tiles and len(cells) == TILE**2:
            levels[grid.tile(index)] = np.frombuffer(cells, np.uint8).reshape(TILE, TILE)
    percent = np.where(grid.inside, 100 * levels / LEVELS, np.nan)
    steps_m = grid.south_west_m + grid.cell_m * np.array([[0, 0], [0, 1], [1, 0]])
    corner, along_row, along_column = Alignment(grid.area, local).to_local(steps_m)[:, ::-1]
    placed = Affine2D.from_values(*along_row - corner, *along_column - corner, *corner)
    image = axes.imshow(percent, SHADES, vmin=0, vmax=100, origin="lower", zorder=0)
    image.set(extent=(0, grid.shape[1], 0, grid.shape[0]), transform=placed + axes.transData)
    image.sticky_edges.x.clear()
    image.sticky_edges.y.clear()
    return image
