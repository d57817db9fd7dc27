import csv
import io
import json
import re
from datetime import date, timedelta

import msgspec
import numpy as np
import pytest
from aftershock.service import notebook
from aftershock.service.analysis.briefings import groups_on
from aftershock.service.analysis.replay import Replay
from aftershock.service.briefing.compose import briefing_of
from aftershock.service.briefing.page import html_of
from aftershock.service.briefing.shapes import shapes_of
from aftershock.service.briefing.tables import TABLES, csv_of
from aftershock.service.briefing.towns import town_near
from aftershock.service.contract.controls import Intervention, decode_control
from aftershock.service.contract.events import BadEvent
from aftershock.service.contract.messages import Forecast
from aftershock.service.live.interventions import TRIED
from aftershock.service.settings import Settings
from needs import slow
from streams import MARKUP, Stream, aftershock, at, changed, day, event, reloaded, steady, write_events

pytestmark = pytest.mark.filterwarnings("ignore:the data")

DAYS, FORMULA = 800, "=1+1"
RATES = {"Busy": 1.2, "Rising": 0.3, "Patrolled": 0.8, MARKUP: 0.5, FORMULA: 0.6, "Quiet": 0.05, "Next": 0.5}
SQUARE = ((-74.973, 39.997), (-74.967, 39.997), (-74.967, 40.003), (-74.973, 40.003))
PLAIN = Settings(disable=("attribution", "hotspots", "alerts"))


def districts(seed=1):
    """In a row. One rises in its last month. In one, from day 680, 60% of the incidents go next door."""
    rng, found = np.random.default_rng(seed), []
    for east, (name, rate) in zip((0, 1, 3, 6, 8, 10, 3.58), RATES.items(), strict=True):
        rates = rate * (1 + 4 * (name == "Rising") * (np.arange(DAYS) >= DAYS - 28))
        for when in np.repeat(np.arange(DAYS), rng.poisson(rates)).tolist():
            moved = name == "Patrolled" and when >= 680 and rng.random() < 0.6
            lat, lon = rng.normal((40, -75 + 0.01 * (3.58 if moved else east)), 0.001).tolist()
            region = "Next" if moved else name
            found.append(event(str(len(found)), when + rng.uniform(0.8, 0.99), region, lat=lat, lon=lon))
    return sorted(found, key=lambda one: one.time)


def groups(events, until, settings=PLAIN, interventions=(), **reading):
    file = notebook.read(msgspec.to_builtins(events), **reading)
    return groups_on(file, settings, day(until), lambda run, _: run, interventions)


def briefed(events, until, **reading):
    return briefing_of(groups(events, until, **reading), PLAIN, day(until))


@pytest.fixture(scope="module")
def city():
    tried = [
        Intervention(region="Patrolled", name=name, first=day(first), until=day(last), outline=outline)
        for name, first, last, outline in (("Whole", 680, 790, ()), (MARKUP, 680, 790, SQUARE), ("Later", 810, 900, ()))
    ]
    found = groups(districts(), DAYS, Settings(), tried, territory="City")
    return briefing_of(found, Settings()), shapes_of(found[0], Settings())


def test_counts_are_a_direct_count_and_only_a_real_change_is_one(city):
    briefing, events = city[0], districts()
    spans = {"7": (793, 800, 7), "28": (772, 800, 28), "year": (731, 800, 366)}
    for name, section in (briefing.regions | briefing.territories).items():
        days = [date.fromisoformat(one.time[:10]) for one in events if name in (one.region, "City")]
        for key, (first, stop, lag) in spans.items():
            last_year = day(stop - 1).replace(year=2016) + timedelta(1)
            before = day(first - lag), last_year if key == "year" else day(first)
            direct = [sum(start <= one < end for one in days) for start, end in ((day(first), day(stop)), before)]
            assert [section.periods[key].count, section.periods[key].before] == direct
    assert {
        name: one.periods["28"].change
        for name, one in briefing.regions.items()
        if one.periods["28"].change != "within_noise"
    } == {"Rising": "up"}
    assert "Last 28 days: Rising is up by more than noise." in briefing.territories["City"].sentences


def test_the_watch_list_weighs_the_chance_and_the_areas_are_tonights(city):
    section = city[0].territories["City"]
    assert section.watch[0].name in ("Busy", "Rising")
    assert "after recent incidents" in str(next(one for one in section.watch if one.name == "Rising").reasons)
    assert section.regions[-1] == "Quiet"
    assert (section.tonight.shift, section.best_hours, section.areas[0].map_day) == ("night", (20, 0), day(DAYS))
    assert sum(one.p_tonight for one in section.areas) <= section.tonight.expected
    assert (section.forecasts.days, section.forecasts.weeks) == (84, 12)


def test_a_fall_is_found_and_so_is_where_it_went(city):
    later, *ended = city[0].territories["City"].interventions
    assert (later.state, later.against_controls, 0.15 < later.detectable_fall < 0.6) == ("planned", None, True)
    for one in ended:
        assert (one.state, one.days) == ("ended", 111)
        for estimate in (one.against_controls, one.against_forecast):
            assert (estimate.verdict, estimate.change) == ("fewer", pytest.approx(-0.6, abs=0.15))
            assert estimate.prevented_interval[0] < estimate.prevented < estimate.prevented_interval[1]
            assert estimate.expected == pytest.approx(0.8 * 111, rel=0.2)
        assert one.next_door.verdict == "more"


def test_users_text_stays_text_in_the_page_and_the_tables(city):
    page = html_of(*city, simulated=False)
    assert (MARKUP in page, "&lt;img src=x" in page, "cannot prove" in page, "<svg" in page) == (
        False,
        True,
        True,
        True,
    )
    tables = {name: list(csv.reader(io.StringIO(csv_of(city[0], name)))) for name in TABLES}
    assert all(len(row) == len(rows[0]) for rows in tables.values() for row in rows)
    assert {row[1] for row in tables["periods"][1:]} == {*RATES, "City", "'" + FORMULA} - {FORMULA}


def test_what_is_unknown_is_no_fall():
    events = [event(str(n), n / 5) for n in range(2000)]
    assert briefed(events, 400).regions["A"].periods["28"].change == "within_noise"
    assert briefed(events[:1890] + events[1890::5], 400).regions["A"].periods["28"].change == "down"
    late = briefed(events, 400, delay="4d").regions["A"].periods["7"]
    assert (late.count, late.change, late.observed < 0.5) == (15, "within_noise", True)
    for unknown in (
        briefed(events[:1890], 400),
        briefed(events[:1890], 400, last=day(399)),
        briefed(events[:1890] + events[-5:], 400, gaps=[f"{day(378)}..{day(398)}"]),
    ):
        period = unknown.regions["A"].periods["28"]
        assert (period.change, period.comparable) == ("within_noise", False)
    thin = [changed(one, region=str(n % 50)) for n, one in enumerate(events[:1890])]
    assert not briefed(thin, 400, last=day(399), territory="T").territories["T"].periods["28"].comparable
    young = briefed(events[:200], 40).regions["A"]
    assert (young.periods["year"].comparable, young.periods["year"].observed_before) == (False, 0)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_history_gets_a_whole_page(seed):
    rng = np.random.default_rng(seed)
    days, placed = int(rng.choice([2, 30, 400])), rng.choice([0, 0.5, 1])
    place = {"lat": 40, "lon": -74.97}
    events = [
        event(
            str(n), rng.uniform(0, days), "ABC"[rng.integers(1 + seed % 3)], **(place if rng.random() < placed else {})
        )
        for n in range(rng.choice([1, 3, 60]))
    ]
    tried = [
        Intervention(
            region="A", name=str(n), first=day(int(first)), until=day(int(first) + 40), outline=SQUARE * (n % 2)
        )
        for n, first in enumerate(rng.integers(-30, days + 30, 4))
    ]
    found = groups(events, days + 1, Settings(), tried, territory="T" if seed % 2 else None, last=day(days))
    briefing = briefing_of(found, Settings())
    assert sum(one.periods["28"].count for one in briefing.regions.values()) == sum(
        one.time >= str(day(days - 27)) for one in events
    )
    assert not re.search(r"\b(nan|None|inf)\b", html_of(briefing, shapes_of(found[0], Settings()), simulated=False))


def test_a_briefing_knows_nothing_of_its_own_day_or_later():
    events = steady(200)
    assert briefed(events, 150) == briefed([one for one in events if one.time < str(day(150))], 150, last=day(149))


def test_opening_only_the_last_days_gives_the_same_forecasts():
    file = notebook.read(msgspec.to_builtins(steady(200) + steady(200, region="B", first=170)), territory="T")
    every, last = (
        {
            (one.data.region, one.data.day): one.data.p_event
            for output in Replay(file, Settings(refit_days=0), opens=opens)
            for one in output.messages
            if isinstance(one.data, Forecast) and one.data.kind == "daily"
        }
        for opens in (None, day(160))
    )
    assert last == pytest.approx({key: p for key, p in every.items() if key[1] >= day(160)})


def test_an_intervention_keeps_its_forecast_changes_none_and_can_be_undone():
    tried = Intervention(region="A", name="Patrols", first=day(100), until=day(130))
    settings = {"disable": ("clustering", "tail")}
    plain, stream = Stream(**settings), Stream(**settings)
    assert plain.feed(*steady(110), at(470)) == stream.feed(
        *steady(20), tried, *steady(110)[len(steady(20)) :], at(470)
    )
    again = Stream(reloaded(stream.engine.state), **settings)
    stored = again.engine.state.regions["A"].model_state
    assert TRIED.get(stored)["Patrols"].totals[0][0] == pytest.approx(4, abs=2)
    again.feed(msgspec.structs.replace(tried, undo=True))
    assert not TRIED.get(stored)


@pytest.mark.parametrize(
    "wrong", [{"until": "2014-01-01"}, {"name": " "}, {"outline": [[0, 1]] * 3}, {"outline": [[0, 91]]}]
)
def test_an_intervention_that_makes_no_sense_is_refused(wrong):
    record = {"control": "intervention", "region": "A", "name": "N", "from": "2015-01-01", "until": "2015-02-01"}
    assert decode_control(json.dumps(record).encode()).name == "N"
    with pytest.raises(BadEvent):
        decode_control(json.dumps(record | wrong).encode())


def test_boundaries_are_matched_by_whichever_property_names_the_regions(tmp_path):
    features = [
        {
            "properties": {"id": n, "district": name},
            "geometry": {"type": "Polygon", "coordinates": [[*SQUARE, SQUARE[0]]]},
        }
        for n, name in enumerate(("007", 8.0))
    ]
    (path := tmp_path / "a.json").write_text(json.dumps({"features": features}))
    events = [changed(one, region=name) for name in "78" for one in steady(9)]
    shapes = shapes_of(groups(events, 9)[0], Settings(boundary_file=str(path)))
    assert {name: one.centre for name, one in shapes.items()} == dict.fromkeys(
        "78", pytest.approx((-74.97, 40), abs=1e-4)
    )


def test_a_coarse_cell_is_named_for_its_town():
    assert [town_near(32.55, -116.97, 20), town_near(32.55, -116.97, 0.2), town_near(36, -40, 20)] == [
        "Tijuana",
        None,
        None,
    ]


@slow
def test_the_commands_print_and_refuse(tmp_path):
    path = write_events(tmp_path / "a", districts())
    (outline := tmp_path / "square.json").write_text(json.dumps({"type": "Polygon", "coordinates": [SQUARE]}))
    said = aftershock("evaluate", path, "--outline", outline, "--begins", day(740), "--ends", day(790)).stdout
    assert ("In 51 days it had" in said, "cannot prove" in said) == (True, True)
    for arguments, cause in (
        (("briefing", path, "--day", "2001-01-01"), "so it has no briefing for 2001-01-01"),
        (("briefing", path, "--csv", "all"), "--csv takes one of periods"),
        (("evaluate", path, "--in", "Nowhere", "--begins", day(9), "--ends", day(99)), "no region 'Nowhere'"),
        (("evaluate", path, "--outline", path, "--begins", day(9), "--ends", day(99)), "one polygon"),
    ):
        assert cause in aftershock(*arguments, check=False).stderr


@slow
def test_philadelphias_summer_of_2020_is_up_on_the_year(data):
    path = data / "philadelphia_shootings.csv"
    found = json.loads(aftershock("briefing", path, "--territory", "P", "--day", "2020-09-01", "--json").stdout)
    rows = [one for one in csv.DictReader(path.read_text().splitlines()) if one["region"]]
    direct = [sum(f"{year}" < one["time"] < f"{year}-09" for one in rows) for year in (2020, 2019)]
    year = found["territories"]["P"]["periods"]["year"]
    assert [year["count"], year["before"], year["change"]] == [*direct, "up"]
