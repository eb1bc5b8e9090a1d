"""Finds ground that is fit to land on, in a range map or a point cloud. Start at `assess`."""

from payload.vision.landing.assess import SiteAssessment, assess_cloud, assess_site, check_site
from payload.vision.landing.footprint import SiteCheck, SiteState, Verdict
from payload.vision.landing.maps import SiteMaps

__all__ = [
    "SiteAssessment",
    "SiteCheck",
    "SiteMaps",
    "SiteState",
    "Verdict",
    "assess_cloud",
    "assess_site",
    "check_site",
]
