"""The later export wins, in any order of arrival."""

import itertools
from collections import Counter
from datetime import date

import pytest
from aftershock.service.contract.controls import Gap
from aftershock.service.errors import UserError
from aftershock.service.files import ReadOptions
from exports import Topic, standing
from streams import CASES, changed, day, event, steady, write_events

MONDAY, FRIDAY, NOW = CASES / "export_monday.csv", CASES / "export_friday.csv", 1.75e9


@pytest.fixture
def table(tmp_path):
    numbers = itertools.count()

    def write(*rows):
        (path := tmp_path / f"{next(numbers)}.csv").write_text("\n".join(rows))
        return path

    return write


def kinds(plan):
    return {change.event_id: change.kind for change in plan.changes}


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize("friday_is_newer_by", [345_600, 0, -5])
@pytest.mark.parametrize("order", ["MF", "FM", "MFM", "FMF", "MMFF"])
def test_fridays_state_stands_whatever_the_order_and_the_files_times(order, friday_is_newer_by, complete):
    topic = Topic()
    for letter in order:
        topic.send(*{"M": (MONDAY, NOW), "F": (FRIDAY, NOW + friday_is_newer_by)}[letter], complete=complete)
    found = standing(topic.run())
    assert set(found) == {("Harbour", "1"), ("Old Town", "2"), ("Harbour", "4")} | (
        {("Harbour", "3")} - {complete and ("Harbour", "3")}
    )
    assert (found["Harbour", "1"].deaths, found["Harbour", "1"].lat) == (7, 40.69)


def test_a_correction_can_lower_a_toll_and_each_change_is_named(table):
    topic = Topic()
    topic.send(MONDAY, NOW)
    plan = topic.send(FRIDAY, NOW + 1)
    assert kinds(plan) == {"1": "corrected", "2": "moved", "4": "new", "3": "absent"}
    assert plan.changes[0].detail == "lat none to 40.69, lon none to -74.02, deaths 1 to 7"
    lowered = table(FRIDAY.read_text().replace("Harbour,7", "Harbour,0"))
    assert kinds(topic.send(lowered, NOW + 1))["1"] == "corrected"
    assert standing(topic.run())["Harbour", "1"].deaths == 0


def test_a_stated_time_has_the_last_word():
    topic = Topic()
    topic.send(FRIDAY, NOW)
    assert kinds(topic.plan(MONDAY, NOW + 9))["1"] == "outdated"
    topic.send(MONDAY, NOW + 9, stated=True)
    found = standing(topic.run())
    assert (found["Harbour", "1"].deaths, ("Old Town", "2") in found, ("Harbour", "2") in found) == (1, False, True)


def test_regions_that_number_their_own_events_do_not_retract_each_other(table):
    topic = Topic()
    for made, (region, count) in enumerate([("A", 9), ("B", 5), ("B", 9), ("C", 1)]):
        topic.send(table("id,date,region", *(f"{n},2024-05-0{n},{region}" for n in range(1, count + 1))), NOW + made)
    assert Counter(region for region, _ in standing(topic.run())) == {"A": 9, "B": 9, "C": 1}


def test_complete_retracts_only_what_the_export_should_have_had(table):
    topic = Topic()
    rows = ["1,2024-05-01,A,0", "2,2024-05-03,A,0", "3,2024-05-04,A,0", "4,2024-05-04,B,0", "5,2024-05-09,A,0"]
    topic.send(table("id,date,region,deaths", "0,2024-04-20,A,0", *rows), NOW)
    topic.produce(event("other feed", "2024-05-04", "C"), received=NOW)
    topic.produce(event("since", "2024-05-04"), received=NOW + 20)
    later = table("id,date,region,deaths", rows[0], "2,2024-05-03,A,several", rows[-1])
    topic.send(later, NOW + 10, complete=True)
    assert {event_id for _, event_id in standing(topic.run())} == {"0", "1", "2", "5", "since", "other feed"}
    topic.send(table("id,date,region,deaths", *rows), NOW + 30)
    assert {("A", "3"), ("B", "4")} <= set(standing(topic.run()))
    with pytest.raises(UserError, match="line 3 was skipped"):
        topic.plan(table("date,region", "2024-05-01,A", "soon,A"), NOW + 40, complete=True)


def test_a_live_retraction_or_revision_outranks_any_export():
    topic = Topic()
    topic.send(MONDAY, NOW)
    topic.produce(
        event("1", "2024-05-03", "Harbour", retracted=True), event("3", "2024-05-05", "Harbour", revision=1, deaths=4)
    )
    assert kinds(topic.send(MONDAY, NOW + 5)) == {"1": "outdated", "2": "unchanged", "3": "outdated"}
    assert {key[1]: one.deaths for key, one in standing(topic.run()).items()} == {"2": 0, "3": 4}


@pytest.mark.parametrize(("kept", "is_mass"), [(97, False), (80, True)])
def test_a_mass_retraction_is_noticed(tmp_path, kept, is_mass):
    topic, events = Topic(), steady(100, 1)
    topic.send(write_events(tmp_path / "a", events), NOW)
    plan = topic.plan(write_events(tmp_path / "a", [*events[: kept - 1], events[-1]]), NOW + 1, complete=True)
    assert (plan.withdrawn(), plan.is_mass_retraction()) == (100 - kept, is_mass)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_totals_can_be_corrected_to_nothing_filled_in_or_lost(table, order):
    versions = [("4", "NA", "3", "NA", "2"), ("0", "5", "NA", "NA", "2")]
    topic = Topic()
    for number in order:
        rows = (f"2024-05-0{n},{count}" for n, count in enumerate(("1", *versions[number]), 1))
        topic.send(table("date,count", *rows), NOW + number)
    state = topic.run()
    gap = date(2024, 5, 4).toordinal(), date(2024, 5, 6).toordinal()
    assert state.regions["all"].header.coverage.gaps == (gap,)
    counts = {key[1][-1]: one.count for key, one in standing(state).items() if not gap[0] <= one.day < gap[1]}
    assert counts == {"1": 1, "3": 5, "6": 2}


def test_an_export_does_not_undo_an_operators_outage_or_move_the_start_of_observation(tmp_path):
    topic, events = Topic(), steady(100, 1)
    topic.send(write_events(tmp_path / "a", events), NOW)
    topic.produce(Gap(region="A", first=day(70), until=day(75)))
    topic.send(
        write_events(tmp_path / "a", [changed(one, deaths=1) for one in events]), NOW + 1, ReadOptions(first=day(60))
    )
    header = topic.run().regions["A"].header
    assert (header.coverage.since, header.strays, len(header.coverage.gaps)) == (None, 0, 1)
