"""What an aircraft is doing now, from the items that it has sent."""

from dataclasses import replace

from payload.adapters.downlink.items import TILE_ID_BITS, SearchGridItem, TileItem
from payload.adapters.downlink.receiver import Receiver
from payload.adapters.downlink.tasking_items import SetupItem
from payload.guidance.tasking.overlay import settings_under
from payload.records.tasking import LearntColour, Tasking


def effective(tasking: Tasking, setup: SetupItem) -> Tasking:
    """The task with all that it leaves to the settings filled in. It is for display, not for sending."""
    settings = settings_under(tasking, setup.settings, setup.trained_colours)
    detect, search, guidance, approach = (
        settings.detect,
        settings.search,
        settings.guidance,
        settings.approach,
    )
    named = (*detect.colours, *(() if tasking.colour_names else setup.trained_colours))
    return replace(
        tasking,
        areas=tasking.areas or setup.areas,
        keep_out=(*setup.keep_out, *tasking.keep_out),
        last_known_deg=search.last_known_deg,
        last_known_sigma_m=search.last_known_sigma_m,
        colours=tuple(name for name in dict.fromkeys(named) if name not in detect.hsv),
        learnt=tuple(LearntColour(name, h.hue_deg, h.saturation, h.value) for name, h in detect.hsv.items()),
        target_size_m=search.target_size_m,
        site_deg=approach.site or (approach.waypoints[-1][:2] if approach.waypoints else None),
        rally_deg=approach.rally,
        fence_deg=tasking.fence_deg or setup.fence_deg,
        min_clearance_m=guidance.min_clearance_m,
        max_height_m=guidance.max_height_m,
        max_speed_m_s=settings.vehicle.max_speed_m_s if settings.vehicle.kind == "copter" else None,
        battery_reserve_percent=guidance.battery_reserve_percent,
    )


def current_search(receiver: Receiver) -> tuple[SearchGridItem, dict[int, TileItem]] | None:
    """The newest search map, and its tiles by their index in it."""
    grids = receiver.all(SearchGridItem)
    if not grids:
        return None
    number = max(grids)
    tiles = receiver.all(TileItem).items()
    return grids[number], {
        id_ % (1 << TILE_ID_BITS): tile for id_, tile in tiles if id_ >> TILE_ID_BITS == number
    }
