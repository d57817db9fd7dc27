import math

import pytest
from streams import Stream, changed, event, of_kind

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
    before = {pair: list(line.times) for pair, line in stream.model("A", "attribution").rivalries.timelines.items()}
    attributed(stream, *(event(f"u{n}", 142 + n / 100) for n in range(10)))
    assert {pair: line.times for pair, line in stream.model("A", "attribution").rivalries.timelines.items()} == before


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
