"""The fleet at one moment, with each find under the one name that the list, the map and the files use."""

from dataclasses import dataclass

from payload.ground.monitor.aircraft import Found, MonitoredAircraft, ranked_finds
from payload.ground.monitor.station import Station
from payload.ground.monitor.wording import find_titles


@dataclass(frozen=True, slots=True)
class ListedFind:
    aircraft: MonitoredAircraft
    found: Found
    title: str

    @property
    def key(self) -> str:
        return f"find-{self.aircraft.system_id}-{self.found.run}-{self.found.id}"


@dataclass(frozen=True, slots=True)
class FleetView:
    """Its aircraft may be read only while the station is held."""

    fleet: dict[int, MonitoredAircraft]  # in order of system id
    finds: list[ListedFind]  # best first
    now_s: float

    @classmethod
    def of(cls, station: Station, now_s: float) -> "FleetView":
        fleet = dict(sorted(station.fleet.items()))
        finds = ranked_finds(list(fleet.values()), now_s)
        titles = find_titles(finds, len(fleet) > 1)
        return cls(
            fleet, [ListedFind(*pair, title) for pair, title in zip(finds, titles, strict=True)], now_s
        )

    def find(self, key: str) -> ListedFind | None:
        return next((each for each in self.finds if each.key == key), None)
