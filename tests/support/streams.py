"""Events to test with, and the engine driven by hand."""

import json
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
from aftershock.service.contract.controls import Record
from aftershock.service.contract.events import Event
from aftershock.service.demo.city import simulate_city
from aftershock.service.engine import Arrival, Engine, Tick
from aftershock.service.engine.refits import run_here
from aftershock.service.settings import Settings
from aftershock.state.region import Partition, Region
from aftershock.state.table import Table

START = datetime(2015, 1, 1, tzinfo=UTC)
COMMAND = [sys.executable, "-m", "aftershock.service"]
CASES = Path(__file__).parents[1] / "fixtures" / "cases"


def city(days, seed=1):
    return simulate_city(START, days, seed)


def event(id, time, region="A", **fields):
    if not isinstance(time, str):
        time = (START + timedelta(time)).isoformat()
    return Event(id=id, time=time, region=region, **fields)


def at(day):
    return START.timestamp() + 86_400 * day


def day(number):
    return (START + timedelta(number)).date()


def steady(days, chance=0.6, seed=1, region="A", first=0):
    """At most one event a day, at noon, with no trend and no clusters."""
    rng = random.Random(seed)
    return [event(f"{region}{n}", n + 0.5, region) for n in range(first, days) if rng.random() < chance]


def changed(original, **fields):
    return Event(**(msgspec.structs.asdict(original) | fields))


def write_events(path, events):
    path.write_bytes(b"".join(msgspec.json.encode(one) + b"\n" for one in events))
    return path


class Stream:
    """`feed` takes records, arrivals, and numbers for ticks, and returns the messages as a consumer sees them."""

    def __init__(self, state=None, submit=run_here, may_defer=False, **settings):
        if settings.get("clock") != "events":  # Daily maps would take half of most tests' time.
            settings.setdefault("hotspots_every_days", 20)
        self.engine = Engine(state or Partition(), Settings(**settings), submit, may_defer=may_defer)
        self.messages, self.outcomes, self.refits, self.refusals = [], [], [], []

    def feed(self, *items):
        wrapped = [
            Arrival(item) if isinstance(item, Record) else item if isinstance(item, Arrival) else Tick(item)
            for item in items
        ]
        for _ in self.engine.run(wrapped):
            pass
        output = self.engine.take_output()
        messages = [json.loads(message.encode()) for message in output.messages]
        self.messages += messages
        self.outcomes += output.outcomes.elements()
        self.refits += output.refits
        self.refusals += output.refusals
        return messages

    def model(self, region, name):
        return next(model for model in self.engine.models(region) if model.name == name)


def of_kind(messages, kind):
    """The `data` of forecasts of that kind, or of messages of the type `aftershock.<kind>.v1`."""
    return [m["data"] for m in messages if m["data"].get("kind") == kind or m["type"] == f"aftershock.{kind}.v1"]


def lasting(messages):
    """By id. Updates depend on where batches end, and the pooled risk on when it is read; nothing else does."""
    return {
        message["id"]: message
        for message in messages
        if message["data"].get("kind") != "update" and message["subject"] != "(all regions)"
    }


def reloaded(state):
    """A copy that has been through the stored form."""

    def again(value):
        return msgspec.json.decode(msgspec.json.encode(value), type=type(value))

    def table(old):
        return Table({key.encode(): bytes(value) for key, value in old.encoded().items()})

    regions = {
        name: Region(name, again(one.header), table(one.incidents), table(one.model_state))
        for name, one in state.regions.items()
    }
    return Partition(again(state.progress), regions, placed=table(state.placed))


def aftershock(*arguments, check=True, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def json_lines(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


MARKUP = "<img src=x onerror=alert(1)>"


def alarming_city():
    """A city in which a region and a group are named like markup, and that ends in a burst there."""
    names = {"Docklands": MARKUP, "Anchor": MARKUP + "!"}
    events = [
        changed(one, region=names.get(one.region, one.region), sides=[names.get(side, side) for side in one.sides])
        for one in city(300)
    ]
    return events + [event(f"burst {n}", 300 + n / 50, MARKUP, sides=(MARKUP + "!", "Cranes")) for n in range(15)]
