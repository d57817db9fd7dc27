import json
import math
from dataclasses import replace

import numpy as np
import pytest
from aftershock.models import etas
from aftershock.service.live import hotspots
from streams import Stream, aftershock, at, changed, city, event, of_kind, write_events


@pytest.fixture(scope="module")
def docklands():
    return [one for one in city(500) if one.region == "Docklands"]


def test_hot_spots_are_geojson_where_the_events_are(docklands):
    stream = Stream(hotspots_every_days=1, clock="events")
    stream.feed(*docklands[:80], changed(docklands[80], lat=30.0), *docklands[81:150])
    first, *_, latest = of_kind(stream.messages, "hotspots")
    assert first["parameter_version"] == 1
    cells = latest["cells"]["features"]
    assert (latest["cells"]["type"], len(cells), latest["cell_km"] < 0.3) == ("FeatureCollection", 100, True)
    (ring,) = cells[0]["geometry"]["coordinates"]
    assert ring[0] == ring[-1]
    assert min(math.dist(ring[0], (one.lon, one.lat)) for one in docklands) < 0.003
    for values in (cell["properties"] for cell in cells):
        assert 0 < values["expected_1"] < values["expected_7"] < values["expected_30"]
        assert values["p_large_7"] <= values["p_7"] <= values["expected_7"] + 1e-6
    assert 5 < latest["expected"]["30"] < 30
    assert len(json.dumps(latest)) * 1500 / 100 < 1_000_000  # The most cells that the settings allow still fit.


@pytest.mark.parametrize("remembered", [2000, 40])
def test_the_streamed_intensity_is_the_one_from_scratch_within_the_stated_error(docklands, remembered, monkeypatch):
    monkeypatch.setattr(hotspots, "REMEMBERED_EVENTS", remembered)
    stream, late, false = Stream(), docklands[::9], changed(docklands[-3], id="false")
    stream.feed(*(one for one in docklands if one not in late), false, *late, changed(false, retracted=True), at(500))
    live = stream.model("Docklands", "hotspots")
    model, now = live.parameters.model, at(500) / 86_400
    history, error = live.remembered(model, now)
    rows = np.array(
        [
            (
                one.instant(None) / 86_400 + live.parameters.delay,
                min(math.log10(1 + one.deaths), model.magnitudes.m_max),
                one.lat,
                one.lon,
            )
            for one in docklands
        ]
    )
    rows = rows[model.grid.cell_of(rows[:, 2], rows[:, 3]) >= 0]
    streamed, scratch = (etas.direct_counts(model, events, now, [1]) for events in (history, rows))
    assert np.abs(streamed - scratch).sum() <= error + 1e-9
    assert (error > 0) == (remembered == 40)


def test_a_region_without_places_has_no_hot_spots():
    assert not of_kind(Stream().feed(*(event(str(n), n) for n in range(120))), "hotspots")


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


def test_on_nigeria_etas_beats_the_kernel_density_map(data):
    window = "--from", "2012-01-01", "--until", "2017-12-31", "--test-from", "2017-01-01", "--burn-in", 366
    scores = json.loads(aftershock("backtest", data / "ucdp_nigeria.csv", "--model", "etas", "--json", *window).stdout)
    assert scores["baselines"]["kernel_density"]["our_lead_ci"][0] > 0
    assert scores["baselines"]["uniform"]["information_gain"] == pytest.approx(0, abs=1e-9)
    assert list(scores["baselines"]["uniform"]["pai"].values()) == pytest.approx([1] * 4)
    assert scores["fit"]["converged"]
    assert scores["fit"]["branching_ratio"] < 1
