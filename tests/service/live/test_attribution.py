import math

import naive
import pytest
from streams import Stream, at, changed, event, of_kind

KNOWN = [
    *(event(f"ab{n}", 30 * (n // 3) + n % 3, sides=("a", "b")) for n in range(12)),
    *(event(f"cd{n}", 30 * (n // 3) + n % 3 + 15, sides=("d", "c")) for n in range(12)),
    *(event(f"ac{n}", 140 + n / 4, sides=("a", "c")) for n in range(6)),
]


@pytest.fixture
def stream():
    stream = Stream(refit_days=7)
    stream.feed(*sorted(KNOWN, key=lambda one: one.time))
    return stream


def attributed(stream, *events):
    return of_kind(stream.feed(*events), "attribution")


def test_the_hot_rivalry_leads_and_a_known_side_narrows_the_field(stream):
    unknown, half, stranger = attributed(
        stream, event("u", 142), event("h", 142, sides=("d",)), event("s", 142, sides=("z",))
    )
    assert (unknown["scores"][0]["sides"], unknown["abstain"]) == (["a", "c"], False)
    assert sum(score["p"] for score in unknown["scores"]) + unknown["p_other"] == pytest.approx(1)
    assert [score["sides"] for score in half["scores"]] == [["c", "d"]]
    assert (stranger["scores"], stranger["abstain"]) == ([], True)


def test_a_guess_is_never_stored_as_a_label(stream):
    def labels():
        return {pair: list(line.keys) for pair, line in stream.model("A", "attribution").timelines.items()}

    before = labels()
    attributed(stream, *(event(f"u{n}", 142 + n / 100) for n in range(10)))
    assert labels() == before


def test_later_events_bring_a_few_revisions_with_their_evidence(stream):
    (first,) = attributed(stream, event("u", 170))
    later = attributed(stream, *(event(f"burst{n}", 170.1 + n / 20, sides=("c", "d")) for n in range(60)), at(240))
    assert first["abstain"]
    assert 1 <= len(later) <= 3
    assert [one["revision"] for one in later] == list(range(1, len(later) + 1))
    assert (later[-1]["scores"][0]["sides"], later[-1]["abstain"]) == (["c", "d"], False)
    assert later[-1]["evidence"][0]["event_id"] == "burst0"
    assert later[-1]["evidence"][0]["days"] == 0.1


def test_solved_cases_keep_a_record(stream):
    cases = [event("right", 142), event("wrong", 142.1)]
    scored = attributed(stream, *cases)
    stream.feed(changed(cases[1], revision=1, sides=("x", "y")))
    last = [one for one in of_kind(stream.messages, "attribution") if one["event_id"] == "right"][-1]
    stream.feed(changed(cases[0], revision=1, sides=last["scores"][0]["sides"]))
    readings = {gauge.name: value for gauge, _, value in stream.model("A", "attribution").readings()}
    assert (readings["attribution_solved_cases"], readings["attribution_top1_ratio"]) == (2, 0.5)
    assert readings["attribution_log_loss"] == pytest.approx(
        -math.log(last["scores"][0]["p"] * scored[1]["p_other"]) / 2
    )


def test_a_declared_rivalry_is_a_candidate_before_its_first_event():
    (one,) = attributed(Stream(rivalries={"A": [("y", " x")]}), event("1", 0, sides=("x",)))
    assert [score["sides"] for score in one["scores"]] == [["x", "y"]]


def test_rivalries_are_published_with_their_heat(stream):
    (published,) = of_kind(stream.feed(at(142)), "rivalries")
    hottest, params = published["rivalries"][0], stream.model("A", "attribution").params(("a", "c"))
    assert (hottest["sides"], hottest["events"], hottest["last_event"]) == (["a", "c"], 6, "2015-05-22T06:00:00Z")
    assert hottest["intensity"] == pytest.approx(
        naive.hawkes_intensity(142, [140 + n / 4 for n in range(6)], params), rel=0.01
    )
    assert hottest["ratio"] > 2 > published["rivalries"][-1]["ratio"]


def test_a_case_gets_a_revision_when_it_is_narrowed_solved_or_withdrawn(stream):
    case = event("u", 142)
    revisions = attributed(
        stream,
        case,
        case,
        changed(case, revision=1, deaths=2),
        changed(case, revision=2, sides=("b",)),
        changed(case, revision=3, sides=("b", "a")),
        changed(case, revision=4, retracted=True),
    )
    assert [(one["revision"], one["case"]) for one in revisions] == list(
        enumerate(["open", "open", "solved", "retracted"])
    )
    assert revisions[2]["scores"] == [{"sides": ["a", "b"], "p": 1}]


def test_with_little_history_it_abstains():
    (one,) = attributed(Stream(), event("1", 0, sides=("a", "b")), event("2", 1))
    assert (one["status"], one["abstain"], one["parameter_version"]) == ("warming_up", True, 0)


def test_an_explosive_fit_keeps_the_last_good_parameters():
    stream = Stream(refit_days=7)
    for n in range(1, 1500):
        stream.feed(event(str(n), 12 * math.log(n), sides=("a", "b")))
        assert not stream.model("A", "attribution").params(("a", "b")).explosive
    assert ("attribution", "explosive") in [(model, result.outcome) for model, result in stream.refits]
