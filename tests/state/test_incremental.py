"""Each incremental structure against the sum that it stands for."""

import math
import random
from datetime import date

import naive
import numpy as np
import pytest
from aftershock.models import hawkes, hurdle, multiscale
from aftershock.state.day_counts import DayCounts
from aftershock.state.days import day_of, start_of, zone_named
from aftershock.state.event_rows import EventRows
from aftershock.state.rivalries import Timeline
from aftershock.state.shot_noise import ScaleMemory, ShotNoise


@pytest.mark.parametrize("seed", range(5))
def test_shot_noise_under_any_edits_is_the_direct_sum_and_reloads_bit_for_bit(seed):
    rng = random.Random(seed)
    params = hurdle.Params(beta0=-3, alpha=1, mu=rng.uniform(1.5, 40), r=rng.uniform(0.2, 3))
    counts, days = DayCounts(), []
    noise, memory = ShotNoise(params, counts, 0), ScaleMemory(counts)
    for _ in range(600):
        if rng.random() < 0.3:
            noise.advance(counts[noise.today] > 0)
            continue
        sign = -1 if days and rng.random() < 0.4 else 1
        day = days.pop(rng.randrange(len(days))) if sign < 0 else noise.today + rng.randint(-400, 3)
        days += [day] * (sign > 0)
        if flip := counts.add(day, sign):
            noise.change(day, flip)
        memory.changed(day)
        asked = noise.today + rng.randint(0, 1)
        series = counts.series(counts.before(asked)[1], asked)
        assert counts.total(asked - 90, asked) == sum(asked - 90 <= one < asked for one in days)
        assert (memory.before(asked) == multiscale.remember(multiscale.empty_memory(), series)).all()
    closed = {day for day in days if day < noise.today}
    direct = [naive.hurdle_rate(noise.today + ahead, closed, params) - math.exp(params.beta0) for ahead in range(30)]
    assert noise.from_today()[:30] == pytest.approx(direct[: len(noise.from_today())], abs=1e-9)
    assert (noise.from_today() == ShotNoise(params, counts, noise.today).from_today()).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_timeline_under_any_edits_is_the_direct_sum_and_reloads_bit_for_bit(seed):
    rng = random.Random(seed)
    params = hawkes.Params(mu=1, alpha=1, omega=rng.choice([0.05, 1, 3]))
    timeline, events = Timeline(), []
    for step in range(500):
        time = round(step / 3 - rng.expovariate(0.2)) if seed % 2 else rng.uniform(-100, 100)
        if events and rng.random() < 0.2:
            timeline.change(*events.pop(rng.randrange(len(events))), -1)
        elif rng.random() < 0.6:
            events.append((time, str(step), [step, 0, 0]))
            timeline.change(*events[-1], 1)
        times = [event[0] for event in events]
        level = timeline.level(time, params.omega)
        assert params.intensity(level) == pytest.approx(naive.hawkes_intensity(time, times, params), abs=1e-9)
        fresh = Timeline()
        for event in sorted(events) if step % 10 == 0 else ():
            fresh.change(*event, 1)
        assert step % 10 or (fresh.level(time, params.omega), fresh.rows.tolist()) == (level, timeline.rows.tolist())


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/New_York", date(2021, 3, 14), 23),
        ("America/New_York", date(2021, 11, 7), 25),
        ("America/Sao_Paulo", date(2017, 10, 15), 23),  # Midnight is skipped.
        ("America/Havana", date(2021, 11, 7), 25),  # Midnight comes twice.
        ("Asia/Kathmandu", date(1965, 1, 1), 24),
    ],
)
def test_days_follow_the_clock_changes(zone, day, hours):
    zone, day = zone_named(zone), day.toordinal()
    start = start_of(day, zone)
    assert start_of(day + 1, zone) - start == 3600 * hours
    assert (day_of(start - 1, zone), day_of(start, zone)) == (day - 1, day)


def test_rows_that_come_late_or_leave_are_the_sorted_ones():
    rng, rows, held = np.random.default_rng(1), EventRows(1), {}
    for n in range(500):
        if held and rng.random() < 0.2:
            name = list(held)[rng.integers(len(held))]
            rows.change(held.pop(name), name, (), -1)
        else:
            held[f"{n:03}"] = time = float(rng.integers(40) if rng.random() < 0.8 else n)
            rows.change(time, f"{n:03}", (n,), 1)
        if rng.random() < 0.1:
            assert rows.rows.tolist() == sorted([time, int(name)] for name, time in held.items())
