"""What every browser's page shares."""

from collections import defaultdict
from dataclasses import dataclass, field

from payload.geometry.terrain import Terrain
from payload.ground.camera.video import VideoReceiver
from payload.ground.monitor.background import Background
from payload.ground.monitor.editor.draft import Draft
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.state_file import StateKeeper
from payload.ground.monitor.tile_source import TileSource


@dataclass(frozen=True, slots=True)
class Shared:
    relay: Relay
    layers: dict[str, Background]  # by the first part of their tiles' address, lowest first
    note: str = ""  # a label over the map, such as the one for a simulated flight
    terrain: Terrain | None = None
    keeper: StateKeeper | None = None
    video: VideoReceiver | None = None
    drafts: defaultdict[int, Draft] = field(default_factory=lambda: defaultdict(Draft))  # by system id

    @property
    def failures(self) -> list[str]:
        sources = [layer for layer in self.layers.values() if isinstance(layer, TileSource)]
        return self.relay.failures + [
            each.failure for each in (*sources, self.keeper) if each and each.failure
        ]
