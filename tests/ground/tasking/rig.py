"""The test radio, with a real pipeline and task desk at the aircraft's end."""

from payload.adapters.downlink.tasking_items import TaskingItem
from payload.adapters.mavlink.framing import Framer
from payload.ground.tasking.sender import SendStatus
from payload.pipeline import Assets, Pipeline
from payload.records.requests import StatusText
from payload.records.tasking import Shape, Tasking
from payload.records.telemetry import Home
from payload.runtime.task_desk import TaskDesk
from payload.runtime.task_store import TaskMemory
from payload.settings import Settings
from payload.sim.workers import LateExecutor
from payload.studies.support.task_shapes import HOME, rectangle, shape
from tests.adapters.downlink.radio import Radio
from tests.adapters.mavlink import peer
from tests.estimation.search.fields import LENS

FIELD = shape(rectangle(200j, 200, 200), "field")
TASK = Tasking("first", (FIELD,), colours=("blue",))
COPTER = {"vehicle": {"kind": "copter"}, "guidance": {"enabled": True}}


def zone(middle_m, name=""):
    return Shape(name, shape(rectangle(middle_m, 40, 40)).outline_deg)


class TaskedRadio(Radio):
    def __init__(self, loss=0.0, key=None, store=None, assets=None, **tables):
        self.tables, self.assets = COPTER | tables, assets or Assets(LENS)
        self.store, self.texts = store or TaskMemory(), []
        super().__init__(loss, key)

    def restart_payload(self):
        self.settings = Settings(**self.tables)
        self.pipeline, self.worker = Pipeline(self.settings, self.assets), LateExecutor(0.2)
        self.desk = TaskDesk(self.settings, self.assets, self.pipeline, self.worker, self.store)
        self.heard = [Home(self.now_s, HOME.lat_deg, HOME.lon_deg, HOME.alt_amsl_m)]
        super().restart_payload()

    def tell(self, frame=None):
        self.deliver(peer.pack(peer.position(round(self.now_s * 1000) + 1)))
        self.worker.advance(self.now_s)
        heard, self.heard = self.heard, []
        result = self.pipeline.step(self.now_s, None, [*self.desk.inputs(self.now_s, heard), *heard])
        self.texts += [request.text for request in result.requests if isinstance(request, StatusText)]
        self.session.submit([*result.requests, self.desk.summary(frame, result)], self.now_s)

    def deliver(self, data):
        self.heard += self.session.receive(data, self.now_s)

    def connect(self, key=None):
        self.add_station(key)
        self.run(1)
        return self

    def finish(self, ticket):
        while not ticket.is_over:
            self.run(0.25)
        return ticket

    def send(self, tasking):
        return self.finish(self.aircraft.tasks.give(tasking, self.now_s))

    def apply(self, tasking):
        ticket = self.send(tasking)
        assert ticket.status is SendStatus.APPLIED, ticket.reason
        return self

    def as_monitor(self, message):
        """Packed by the station's own encoder, so that it is numbered and signed as the station's are."""
        return Framer().feed(self.stations[-1]._encoder.pack(message, 252, self.now_s))[0].raw

    @property
    def in_force(self):
        return self.aircraft.receiver.one(TaskingItem)
