"""The coverage maps as a picture."""

import io
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from payload.geometry.area import Alignment, Area
from payload.ground.coverage.maps import Coverage, Gap
from payload.ground.coverage.sortie import Sortie

GAP_COLOUR, UNSEEN_COLOUR = "#e4572e", "#d9d9d9"
TRACK_COLOURS = ("black", "#c2185b", "#8d6e00", "#6a1b9a", "#00695c")
GAPS_NUMBERED = 5
MARGIN_SHARE = 0.15


def draw(coverage: Coverage, sorties: Sequence[Sortie], gaps: Sequence[Gap], least_chance: float) -> bytes:
    """A PNG with the density beside the probability."""
    grid = coverage.grid
    (south_m, west_m), (north_m, east_m) = (
        grid.south_west_m,
        grid.south_west_m + grid.cell_m * np.array(grid.shape),
    )
    placing = {"origin": "lower", "extent": (west_m, east_m, south_m, north_m), "interpolation": "nearest"}
    with matplotlib.rc_context({"text.parse_math": False}):
        sheet = Figure((13, 6.5), layout="constrained")
        left, right = sheet.subplots(1, 2, sharex=True, sharey=True)
        seen = np.ma.masked_where(~grid.inside | (coverage.density == 0), coverage.density)
        left.imshow(np.where(grid.inside, 1, np.nan), cmap=ListedColormap([UNSEEN_COLOUR]), **placing)
        if seen.count():
            least, most = np.percentile(seen.compressed(), (1, 99))
            norm = LogNorm(least, most) if most > 10 * least else None
            limits = {} if norm else {"vmin": least, "vmax": most}
            sheet.colorbar(
                left.imshow(seen, norm=norm, **limits, **placing),
                label="pixels a square metre",
                format="%g",
                shrink=0.8,
            )
        left.set_title(f"Best pixel density: {coverage.seen_share:.0%} is in some picture")
        percent = np.where(grid.inside, 100 * coverage.detection, np.nan)
        sheet.colorbar(
            right.imshow(percent, cmap="Blues", vmin=0, vmax=130, **placing),
            label="%",
            shrink=0.8,
            boundaries=np.arange(0, 101, 5),
        )
        right.imshow(
            np.where(coverage.in_gap(least_chance), 1, np.nan), cmap=ListedColormap([GAP_COLOUR]), **placing
        )
        right.set_title(f"Probability of detection: {coverage.detection_probability:.0%}")
        for number, gap in enumerate(gaps[:GAPS_NUMBERED], 1):
            position = grid.area.frame.to_ne(gap.lat_deg, gap.lon_deg)[::-1]
            right.annotate(
                str(number),
                position,
                (14, 14),
                textcoords="offset points",
                arrowprops={"arrowstyle": "-"},
                bbox={"boxstyle": "circle", "fc": "white"},
            )
        for axes in (left, right):
            _draw_tracks(axes, grid.area, sorties)
        margin_m = MARGIN_SHARE * max(east_m - west_m, north_m - south_m)
        left.set(
            xlim=(west_m - margin_m, east_m + margin_m),
            ylim=(south_m - margin_m, north_m + margin_m),
            ylabel="north, m",
        )
        keys = [
            Patch(color=UNSEEN_COLOUR, label="in no picture"),
            Patch(color=GAP_COLOUR, label=f"gap: under {least_chance:.0%}"),
        ]
        sheet.legend(handles=[*left.get_lines(), *keys], loc="outside lower center", ncols=5, frameon=False)
        sheet.savefig(png := io.BytesIO(), format="png", dpi=110)
    return png.getvalue()


def _draw_tracks(axes: Axes, area: Area, sorties: Sequence[Sortie]) -> None:
    for index, sortie in enumerate(sorties):
        north_m, east_m = Alignment(area, sortie.local).to_area(sortie.track_ned_m[:, :2]).T
        colour = TRACK_COLOURS[index % len(TRACK_COLOURS)]
        axes.plot(east_m, north_m, color=colour, linewidth=0.9, label=sortie.name, marker="o", markevery=[0])
    axes.set_xlabel(f"east of {area.frame.lat_deg:.4f}, {area.frame.lon_deg:.4f}, m")
