"""Which site the operator has been shown, and which they have approved."""

import math

from payload.records.arrays import Array, Vec2
from payload.records.step import SiteOffer

SAME_SITE_M = 0.5  # a site that moves further is another, and needs its own approval
LEAST_LOOK_S = 1.0  # an approval that comes sooner was given before the site could be seen
MOST_NUMBERS = 9999


class SiteApproval:
    """It outlives a landing, so that a late approval never matches the number of a later site."""

    def __init__(self) -> None:
        self.offer: SiteOffer | None = None
        self.offered_s = math.inf
        self.site: Array | None = None  # the approved one, in the autopilot's local frame
        self._offered: Array | None = None
        self._number = 0

    def covers(self, site: Array) -> bool:
        return self.site is not None and math.dist(site[:2], self.site[:2]) <= SAME_SITE_M

    def propose(self, site: Array, seen_s: float, lat_lon_deg: Vec2, goal: Array, now_s: float) -> SiteOffer:
        self._number = self._number % MOST_NUMBERS + 1
        self._offered, self.offered_s = site.copy(), now_s
        self.offer = SiteOffer(self._number, seen_s, *lat_lon_deg, math.dist(site[:2], goal[:2]))
        return self.offer

    def withdraw(self) -> None:
        self.offer, self._offered, self.offered_s = None, None, math.inf

    def grant(self) -> None:
        self.site = self._offered

    def approve_approach(self, number: int) -> str | None:
        """Returns why it is refused, or None.

        An RC switch or an ordinary ground station sends no number and shows no picture. Its approval of the
        approach therefore covers the site only if that is the very point which the operator ordered.
        """
        if number and (self.offer is None or number != self.offer.number):
            return f"site {number} is no longer on offer"
        if self.offer is not None and (number or self.offer.from_goal_m <= SAME_SITE_M):
            self.grant()
        return None

    def approve_site(self, number: int, now_s: float) -> str | None:
        """Returns why it is refused, or None."""
        if number:
            return self.approve_approach(number)
        if now_s - self.offered_s < LEAST_LOOK_S:
            return "the site has only just changed; look at it first"
        self.grant()
        return None
