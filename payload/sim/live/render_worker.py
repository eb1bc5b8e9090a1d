"""Draws frames beside the simulator's loop, so that telemetry never waits for a picture."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Protocol

from payload.adapters.cameras.stream import FrameServer
from payload.records.frame import Frame
from payload.sim.fittings.camera import Shot
from payload.sim.live.view import ViewServer


class Develops(Protocol):
    def develop(self, shot: Shot) -> Frame: ...


class RenderWorker:
    def __init__(self, camera: Develops, frames: FrameServer, view: ViewServer | None) -> None:
        self._camera, self._frames, self._view = camera, frames, view
        self._thread = ThreadPoolExecutor(1, "render")
        self._job: Future[None] | None = None
        self.drawn = self.skipped = 0

    def take(self, shot: Shot, started_s: float) -> None:
        """`started_s` is time zero on the monotonic clock. A shot that comes while one is drawn is lost."""
        if self._job and not self._job.done():
            self.skipped += 1
            return
        if self._job:
            self._job.result()
        self.drawn += 1
        self._job = self._thread.submit(self._draw, replace(shot, stamp_s=shot.stamp_s + started_s))

    def _draw(self, shot: Shot) -> None:
        frame = self._camera.develop(shot)
        self._frames.publish(frame)
        if self._view and frame.image is not None:
            self._view.show(frame.image)

    def close(self) -> None:
        self._thread.shutdown()
