"""`send` without a broker: the records that it would write, on a topic that is a list."""

from aftershock.service.files import ReadOptions, read_events
from aftershock.service.sending.held import Held
from aftershock.service.sending.plan import Claims, Plan
from aftershock.service.settings import Settings
from aftershock.state.incident import Incident
from streams import Stream


class Topic:
    def __init__(self):
        self.records, self._held = [], Held(Settings())

    def produce(self, *records, received=0.0):
        self.records += records
        for record in records:
            self._held.take(record, received)

    def plan(self, path, made, options=None, **claims):
        return Plan(read_events(path, options or ReadOptions(), Settings(), print), self._held, Claims(made, **claims))

    def send(self, path, made, options=None, **claims):
        plan = self.plan(path, made, options, **claims)
        self.produce(*list(plan.records()))
        return plan

    def run(self):
        stream = Stream(clock="events", refit_days=0)
        stream.feed(*self.records)
        return stream.engine.state


def standing(state):
    return {
        (name, event_id): incident.content()
        for name, region in state.regions.items()
        for event_id, incident in region.incidents.items(Incident)
        if not incident.retracted
    }


def damaged(original, rng):
    data = bytearray(original)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data))
        junk = rng.choice(
            [
                b"",
                b'"',
                b",",
                b"\n",
                b"\0",
                b"-",
                b"9" * 30,
                b"1e999",
                b"[",
                b"{",
                b"\xff",
                b"\\u",
                b"+99:99",
                rng.randbytes(1),
            ]
        )
        data[at : at + rng.randint(0, 3)] = junk
    return bytes(data)
