"""Loads the files that the settings name."""

from payload.adapters.formats.lens.lens_file import (
    lens_from_settings,
    rig_from_settings,
    thermal_lens_from_settings,
)
from payload.adapters.formats.markers.classifier_file import load_classifier
from payload.adapters.formats.plans.area_file import load_area, load_fence_with_zones
from payload.adapters.formats.terrain.terrain_file import terrain_from_settings
from payload.pipeline import Assets
from payload.settings import Settings


def load_assets(settings: Settings) -> Assets:
    lens, guidance, search = lens_from_settings(settings), settings.guidance, settings.search
    fence = load_fence_with_zones(guidance.fence, guidance.fence_shapes) if guidance.fence else None
    return Assets(
        lens=lens,
        thermal_lens=thermal_lens_from_settings(settings),
        terrain=terrain_from_settings(settings),
        rig=rig_from_settings(settings, lens),
        classifier=load_classifier(settings.detect.classifier) if settings.detect.classifier else None,
        fence=fence.outline_deg if fence else None,
        search_area=load_area(search.area, search.area_shapes) if search.area else None,
        keep_out=fence.holes_deg if fence else (),
    )
