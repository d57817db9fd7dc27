import json
import math
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from aftershock.models import etas
from aftershock.service.live.hotspots import mapper
from aftershock.service.live.hotspots.drawn import DRAWN
from aftershock.service.live.hotspots.track_record import SCORED, summed
from aftershock.service.settings import Territory
from needs import few, slow
from streams import Stream, aftershock, at, changed, city, day, event, of_kind, reloaded, write_events

MAPS_ALONE = {"disable": ("attribution", "clustering", "tail", "alerts"), "hotspots_every_days": 1, "clock": "events"}


@pytest.fixture(scope="module")
def docklands():
    return [one for one in city(500) if one.region == "Docklands"]


@pytest.fixture(scope="module")
def mapped(docklands):
    stream = Stream(**MAPS_ALONE)
    stream.feed(*docklands[:80], changed(docklands[80], lat=30.0), *docklands[81:150])
    return stream


def corners(days, rate=1.0, seed=1, **fields):
    """Three quarters are at a western corner, at night. The rest are at an eastern one, by day, and are deadly."""
    rng, found = np.random.default_rng(seed), []
    for n, when in enumerate(np.sort(rng.integers(days, size=int(days * rate))).tolist()):
        east = rng.random() < 0.25
        lat, lon = (rng.normal(0, 0.0008, 2) + (40, -75 + 0.03 * east)).tolist()  # noqa: RUF005
        time = when + (rng.uniform(8, 12) if east else rng.uniform(1, 4)) / 24
        found.append(event(str(n), time, lat=lat, lon=lon, deaths=int(east), **fields))
    return sorted(found, key=lambda one: one.time)


def test_the_hottest_cell_that_alerts_read_is_the_maps_first(mapped):
    p, edges = DRAWN.get(mapped.engine.state.regions["Docklands"].model_state).hottest()
    first = of_kind(mapped.messages, "hotspots")[-1]["cells"]["features"][0]
    (ring,) = first["geometry"]["coordinates"]
    assert (p, *edges) == pytest.approx((first["properties"]["p_7"], *ring[0], *ring[2]), abs=2e-7)


def test_hot_spots_are_geojson_where_the_events_are(docklands, mapped):
    first, *_, latest = of_kind(mapped.messages, "hotspots")
    assert first["parameter_version"] == 1
    cells = latest["cells"]["features"]
    assert (latest["cells"]["type"], len(cells), latest["cell_km"]) == ("FeatureCollection", 100, 0.2)
    (ring,) = cells[0]["geometry"]["coordinates"]
    assert ring[0] == ring[-1]
    assert min(math.dist(ring[0], (one.lon, one.lat)) for one in docklands) < 0.003
    for values in (cell["properties"] for cell in cells):
        assert 0 < values["expected_1"] < values["expected_7"] < values["expected_30"]
        assert values["p_large_7"] <= values["p_7"] <= values["expected_7"] + 1e-6
    assert len(json.dumps(latest, separators=(",", ":"))) * 1500 / 100 < 1_000_000  # The most cells that are allowed.


def test_the_track_record_is_what_the_published_cells_caught(mapped):
    maps, caught, seen = {one["day"]: one for one in of_kind(mapped.messages, "hotspots")}, 0, 0
    live = mapped.model("Docklands", "hotspots")
    for row in live.events.days(0, live.region.header.day):
        if message := maps.get(str(day(row[4] - day(0).toordinal()))):
            cell = etas.Grid(**message["grid"]).cell_of(row[2:3], row[3:4])[0]
            caught, seen = caught + (cell in [one["id"] for one in message["cells"]["features"][:25]]), seen + 1
    record = summed(SCORED.values(live.stored))
    assert (record["events"], record["hottest"][0]["caught"]) == (seen, caught)
    assert 20 < caught < seen


def test_areas_keep_their_ids_and_outlines_from_day_to_day(mapped):
    days = [
        {one["id"]: one["geometry"] for one in m["areas"]["features"]} for m in of_kind(mapped.messages, "hotspots")
    ]
    kept = [before.get(id) == outline for before, now in pairwise(days) for id, outline in now.items()]
    assert 0.85 < np.mean(kept) < 1


@pytest.mark.parametrize("count", [1, 3])
def test_cells_add_up_to_the_forecast_and_respect_count(count):
    stream = Stream(**MAPS_ALONE | {"hotspots_cells": 1500, "hotspots_every_days": 500})
    stream.feed(*corners(120, count=count))
    latest = of_kind(stream.messages, "hotspots")[-1]
    daily = next(one for one in of_kind(stream.messages, "daily") if one["day"] == latest["day"])
    for days in ("1", "7", "30"):
        total = sum(one["properties"][f"expected_{days}"] for one in latest["cells"]["features"])
        assert total == pytest.approx(daily["expected_counts"][days]["mean"], rel=1e-3)
    assert latest["expected"]["7"] == pytest.approx(7 * count, rel=0.35)


@slow
def test_an_area_has_its_own_name_hours_shifts_sizes_and_incidents(tmp_path):
    point = {
        "type": "Feature",
        "properties": {"Name": "Market"},
        "geometry": {"type": "Point", "coordinates": [-74.97, 40]},
    }
    (places := tmp_path / "places.json").write_text(json.dumps({"features": [point]}))
    stream, events = Stream(**MAPS_ALONE, places_file=str(places)), corners(300, rate=2)
    stream.feed(*events, at(300))
    latest = of_kind(stream.messages, "hotspots")[-1]
    west, *_ = areas = [one["properties"] for one in latest["areas"]["features"]]
    east = next(one for one in areas if one["name"])
    assert (west["name"], east["name"]) == (None, "Market")
    assert (west["best_hours"][0] in (0, 1), east["best_hours"]) == (True, [8, 12])
    assert west["shifts"]["night"] > 5 * west["shifts"]["day"]
    assert east["shifts"]["day"] > 5 * east["shifts"]["night"]
    grid = etas.Grid(**latest["grid"])
    own = [one for one in events if grid.cell_of(np.array([one.lat]), np.array([one.lon]))[0] in west["cells"]]
    assert [one["event_id"] for one in west["latest"]] == [one.id for one in own[:-4:-1]]
    assert west["incidents_28_days"] == sum(one.time >= str(day(272)) for one in own)
    assert latest["large_share"] == pytest.approx(0.25, abs=0.05)
    cells = {one["id"]: one["properties"] for one in latest["cells"]["features"]}
    deadly = [max(cells[id]["p_large_1"] / cells[id]["p_1"] for id in one["cells"]) for one in (west, east)]
    assert deadly[0] < 0.3 < 0.5 < deadly[1]


def test_a_territory_has_one_map_and_a_thin_region_has_its_part():
    events = [changed(one, region="East" if one.lon > -74.98 else "West") for one in corners(200)]
    events = [changed(one, region="Thin") if one.id in ("90", "150") else one for one in events]
    stream = Stream(**MAPS_ALONE, territories={"City": Territory(("*",))})
    stream.feed(*events, at(200))
    latest = {one["region"]: one for one in of_kind(stream.messages, "hotspots")}
    assert {name: one["scope"] for name, one in latest.items() if one["day"] == str(day(200))} == dict.fromkeys(
        ("East", "West", "Thin"), "region"
    ) | {"City": "territory"}
    whole = latest.pop("City")
    assert sum(one["expected"]["7"] for one in latest.values()) == pytest.approx(whole["expected"]["7"], rel=1e-3)
    assert all(one["grid"] == whole["grid"] for one in latest.values())
    assert latest["East"]["areas"]["features"][0]["properties"]["lon"] == pytest.approx(-74.97, abs=0.003)
    assert whole["areas"]["features"][0]["properties"]["regions"][0] == "West"


@pytest.mark.parametrize("model", few(["mixture", "etas"]))
def test_late_and_false_events_and_a_restart_leave_the_same_map(docklands, model):
    settings = MAPS_ALONE | {"hotspots_model": model, "hotspots_every_days": 10**6, "clock": "wall"}
    clean = Stream(**settings)
    clean.feed(*docklands[:-30], at(480))
    settings |= {"hotspots_every_days": 1, "refit_days": 0}
    clean, messy = (Stream(reloaded(clean.engine.state), **settings) for _ in range(2))
    late, false = docklands[-30:], changed(docklands[50], id="false", count=5)
    clean.feed(at(500), *late)
    messy.feed(at(500), false, *random.Random(1).sample(late, 30), changed(false, retracted=True))
    restarted = Stream(reloaded(messy.engine.state), **settings)
    first, *others = (of_kind(one.feed(at(501)), "hotspots")[-1] for one in (clean, messy, restarted))
    assert first["model"] == model
    assert [one["cells"] for one in others] == [first["cells"]] * 2


def test_the_stored_map_and_its_record_do_not_grow():
    stream, sizes = Stream(**MAPS_ALONE | {"hotspots_every_days": 5}), []
    events = corners(1000, rate=0.5)
    for part in (events[:250], events[250:]):
        stream.feed(*part)
        stored = stream.engine.state.regions["A"].model_state.encoded()
        sizes.append(sum(len(value) for key, value in stored.items() if key.startswith("hotspots:")))
    assert sizes[1] < 1.2 * sizes[0] < 40_000


def test_what_etas_forgets_is_within_the_stated_error(docklands, monkeypatch):
    stream = Stream(**MAPS_ALONE | {"hotspots_model": "etas", "hotspots_every_days": 10**6})
    stream.feed(*docklands[:120])
    live = stream.model("Docklands", "hotspots")
    model, rows = live.parameters.model, live.events.rows
    everything, no_error = live.mapper_of().remembered(model, rows, now := rows[-1, 0] + 1)
    monkeypatch.setattr(mapper, "REMEMBERED_EVENTS", 40)
    latest, error = live.mapper_of().remembered(model, rows, now)
    streamed, scratch = (etas.direct_counts(model, events, now, [1]) for events in (latest, everything))
    assert no_error == 0 < np.abs(streamed - scratch).sum() <= error


def test_triggered_shares_are_near_those_of_the_whole_map():
    model = etas.Model.uniform(etas.Params(0.3, 0.03, 0.05, 1.4, 1, 2, 1.8, 0.4), etas.Grid(10, 10, 0.05, 0.05, 12, 12))
    drawn = etas.simulate(model, end=100, seed=1)
    rows, model = (
        np.column_stack((drawn.times, drawn.magnitudes, drawn.lat, drawn.lon)),
        replace(model, background=(0,)),
    )
    whole, cells = etas.direct_counts(model, rows, 100, [1])[0], np.arange(144)
    found = etas.triggered_shares(model, rows, np.full(144, len(rows)), np.full(144, 100.0), cells, 300)
    whole /= whole.sum()
    assert np.abs(found - whole).sum() < np.abs(1 / 144 - whole).sum() / 4


def test_a_region_without_places_has_no_hot_spots():
    assert not of_kind(Stream().feed(*(event(str(n), n) for n in range(120))), "hotspots")


@slow
def test_fit_etas_on_a_simulated_file(tmp_path):
    truth = etas.Model.uniform(etas.Params(1.5, 0.04, 0.05, 1.3, 1, 1, 1.8, 0.4), etas.Grid(10, 10, 0.05, 0.05, 30, 30))
    simulated = etas.simulate(replace(truth, params=replace(truth.params, p=1.5, k=0.025)), end=600, seed=1)
    rows = np.column_stack((simulated.times, simulated.magnitudes, simulated.lat, simulated.lon)).tolist()
    events = [event(str(n), time, magnitude=size, lat=lat, lon=lon) for n, (time, size, lat, lon) in enumerate(rows)]
    path = write_events(tmp_path / "a", [*events, event("stray", 9, lat=50.0, lon=0.0), event("nowhere", 9)])
    report = json.loads(aftershock("fit", "etas", path, "--per-event").stdout)
    assert list(report["params"]) == ["mu", "k", "c", "p", "alpha", "d", "q", "gamma"]
    assert (report["converged"], report["left_out"]) == (True, {"no_place": 1, "outside_grid": 1})
    assert report["branching_ratio"] == pytest.approx(0.39, abs=0.08)
    assert sum(one["p_background"] for one in report["per_event"]) == pytest.approx(
        report["checks"]["counts"]["background"]["observed"]
    )
    assert list(json.loads(aftershock("fit", "etas", path, "--model", "time", "--json").stdout)["params"]) == [
        "mu",
        "k",
        "c",
        "p",
        "alpha",
    ]


@slow
@pytest.mark.parametrize("model", ["hotspots", "etas"])
def test_on_nigeria_the_published_map_beats_the_kernel_density_map(data, model):
    window = "--from", "2014-01-01", "--until", "2017-04-30", "--test-from", "2017-01-01"
    scores = json.loads(aftershock("backtest", data / "ucdp_nigeria.csv", "--model", model, "--json", *window).stdout)
    assert scores["baselines"]["kernel_density"]["our_lead"] > {"hotspots": 0.3, "etas": 0}[model]
    assert scores["baselines"]["uniform"]["information_gain"] == pytest.approx(0, abs=1e-9)
    assert list(scores["baselines"]["uniform"]["pai"].values()) == pytest.approx([1] * 6)
