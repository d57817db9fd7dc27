"""One of the engine's costs, as JSON. It uses only released names, so `common.in_both` can run it in both trees."""

import json
import sys
import time
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np
from aftershock.service import __main__ as command
from aftershock.service.engine import Arrival, Engine, Tick
from aftershock.service.events import Event
from aftershock.service.refits import run_here
from aftershock.service.settings import Settings
from aftershock.state.region import Partition, Region
from aftershock.state.table import Table

START = datetime(1990, 1, 1, tzinfo=UTC)


def history(days, rate, seed=1):
    """Incidents around thirty addresses, in a district that is 5 km across."""
    rng = np.random.default_rng(seed)
    times, spots = np.sort(rng.uniform(0, days, int(days * rate))), rng.uniform(0, 0.045, (30, 2))
    places = (40, -75) + spots[rng.integers(30, size=len(times))] + rng.normal(0, 0.002, (len(times), 2))
    return [
        Event(
            id=str(n), time=(START + timedelta(day)).isoformat(), region="A", lat=lat, lon=lon, deaths=int(n % 5 == 0)
        )
        for n, (day, (lat, lon)) in enumerate(zip(times.tolist(), places.tolist(), strict=True))
    ]


def run(engine, items):
    """As a worker would, without its servers. Returns the bytes of state and of messages that it would write."""
    state = messages = 0
    for _ in (*engine.run(items), None):
        messages += sum(len(one.encode()) for one in engine.take_output().messages)
    for region in (engine.state.regions[name] for name in engine.state.touched):
        state += sum(
            len(one or "") for table in (region.notes, region.incidents) for one in table.take_changes().values()
        )
    engine.state.touched.clear()
    return state, messages


def at(day):
    return Tick(START.timestamp() + 86_400 * day)


def copies(state, count):
    """Of its one region, as they would be read from Redis."""
    (region,) = state.regions.values()

    def stored(table):
        return {key.encode(): msgspec.json.encode(table.get(key, object)) for key in list(table)}

    tables, header = (stored(region.incidents), stored(region.notes)), msgspec.json.encode(region.header)
    regions = {
        f"R{n}": Region(f"R{n}", msgspec.json.decode(header, type=type(region.header)), *map(Table, tables))
        for n in range(count)
    }
    return Partition(state.progress, regions)


def midnight(regions, *disable):
    """Seconds and bytes for a region's night, over two weeks. Each region has three years, and an event a day."""
    engine = Engine(Partition(), Settings(hotspots_every_days=10**6, disable=disable), run_here)
    events = history(1120, 1)
    by_day = [[one for one in events if one.time[:10] == f"{START + timedelta(day):%F}"] for day in range(1100, 1116)]
    run(engine, [*(Arrival(one) for one in events if one.time < f"{START + timedelta(1100):%F}"), at(1100)])
    engine = Engine(copies(engine.state, int(regions)), Settings(disable=disable, refit_days=0), run_here)
    costs = []
    for day, due in enumerate(by_day, 1101):
        run(
            engine, [Arrival(msgspec.structs.replace(one, region=name)) for one in due for name in engine.state.regions]
        )
        started = time.perf_counter()
        written = run(engine, [at(day)])
        costs.append((time.perf_counter() - started, *written))
    return dict(
        zip(("seconds", "state", "messages"), (np.mean(costs[2:], axis=0) / int(regions)).tolist(), strict=True)
    )


def late_history(years):
    """Seconds for an event of a history that arrives, shuffled, after its region has gone live."""
    days = 365 * int(years)
    events, engine = history(days, 1), Engine(Partition(), Settings(refit_days=0), run_here)
    now = at(days).time
    run(engine, [Arrival(events[0], now), Arrival(events[-1], now), Tick(now + 600)])
    late = [Arrival(events[n], now + 700) for n in np.random.default_rng(1).permutation(len(events) - 2) + 1]
    run(engine, late[:20])
    started = time.perf_counter()
    for start in range(20, len(late), 500):
        run(engine, late[start : start + 500])
    return {"seconds": (time.perf_counter() - started) / (len(late) - 20)}


if __name__ == "__main__":
    getattr(command, "_tune", lambda: None)()  # Each tree runs as its own command would.
    print(json.dumps({"midnight": midnight, "late_history": late_history}[sys.argv[1]](*sys.argv[2:])))
