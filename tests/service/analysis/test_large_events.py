import json

import numpy as np
import pytest
from aftershock.models import tail
from aftershock.service.analysis.large_events import Assessment, Question
from aftershock.service.files import ReadOptions
from aftershock.service.files.sizes import read_sizes
from aftershock.service.settings import Settings
from needs import slow
from scipy.special import zeta
from streams import Stream, aftershock, at, changed, event, json_lines, of_kind, write_events


@pytest.fixture(scope="module")
def assess(data):
    def assess(by=None, **question):
        file = read_sizes(data / "rand_mipt.tsv", ReadOptions(), by, Settings(), print)
        return Assessment(file, Question(2749, bootstraps=10_000, **question)).report()

    return assess


def chances(models):
    return [models[name]["p"] for name in ("powerlaw", "stretched_exponential", "lognormal")]


def test_table_1(assess):
    fixed = assess(xmin=10)
    assert chances(fixed["models"]) == pytest.approx([0.299, 0.187, 0.112], abs=0.02)
    assert fixed["models"]["powerlaw"]["ci"] == pytest.approx((0.203, 0.405), abs=0.01)
    assert assess()["models"]["powerlaw"]["p"] == pytest.approx(0.347, abs=0.02)


def test_table_2s_power_law_and_stretched_exponential(assess):
    scenarios = assess(xmin=10, per_year=(400, 2000, 10_000), years=10, tail_share=0.082684)["scenarios"]
    assert [p for one in scenarios for p in chances(one["models"])[:2]] == pytest.approx(
        [0.117, 0.072, 0.461, 0.306, 0.944, 0.823], abs=0.02
    )


def test_the_table_of_weapons(assess):
    report = assess("weapon")
    found = [one["models"]["powerlaw"]["p"] for one in (*report["groups"].values(), report)]
    assert found == pytest.approx([0.023, 0.374, 0.137, 0.118, 0.009, 0.055, 0.564], abs=0.02)


@slow
def test_a_bare_column_a_table_and_an_event_file_agree(tmp_path):
    sizes = tail.simulate(tail.Params(2.3, 1), size=500, seed=1).astype(int).tolist()
    (tmp_path / "bare").write_text("0\n" + "\n".join(map(str, sizes)))
    (tmp_path / "table").write_text("kind;Toll\n" + "\n".join(f"{'ab'[n % 2]};{size}" for n, size in enumerate(sizes)))
    write_events(tmp_path / "events", [event(str(n), n, deaths=size) for n, size in enumerate(sizes)])

    def run(name, *flags):
        return json.loads(
            aftershock("tail", tmp_path / name, "--size", 2000, "--bootstraps", 200, "--json", *flags).stdout
        )

    assert run("bare") == run("table", "--map", "deaths=toll") == run("events")
    grouped = run("table", "--map", "deaths=toll", "--by", "kind")
    marginals = [one["models"]["powerlaw"]["p"] for one in grouped["groups"].values()]
    assert max(marginals) < grouped["models"]["powerlaw"]["p"] < sum(marginals)
    assert run("events", "--years", 2)["scenarios"][0]["per_year"] == pytest.approx(365.25)


def test_a_handful_of_sizes_gets_a_warning(tmp_path):
    (path := tmp_path / "bare").write_text("1\n10\n100\n1000\n100000\n")
    done = aftershock("tail", path, "--size", 1e6, "--json", "--bootstraps", 100)
    assert (json_lines(done.stdout)[0]["status"], "too few" in done.stderr) == ("too_few_events", True)


def deadly(count, seed, region="A"):
    tolls = tail.simulate(tail.Params(2.5, 1), size=count, seed=seed).astype(int).tolist()
    return [
        event(str(n), n / 2, region, deaths=toll * (n % 2), category="xy"[n % 4 // 2]) for n, toll in enumerate(tolls)
    ]


def test_live_risk_is_near_the_truth_and_respects_a_corrected_toll():
    stream, events = Stream(), deadly(3000, 1)
    stream.feed(*events)
    first, *_, latest = of_kind(stream.messages, "tail")
    assert (first["status"], first["estimates"][0]["models"]["powerlaw"]) == ("too_few_events", None)
    assert (latest["status"], [one["category"] for one in latest["categories"]]) == ("ok", ["x", "y"])
    risk = next(one for one in latest["estimates"] if (one["size"], one["horizon_days"]) == (100, 365))
    truth = 1 - np.exp(-365 * zeta(2.5, 100) / zeta(2.5))
    assert risk["expected_events"] == pytest.approx(730, rel=0.05)
    assert risk["models"]["powerlaw"]["ci"][0] < truth < risk["models"]["powerlaw"]["ci"][1] < 3 * truth

    def tolls():
        return stream.model("A", "tail").evidence().tolls

    stream.feed(at(1500.5))
    before = tolls()
    raised = of_kind(stream.feed(changed(events[1], revision=1, deaths=5000), at(1503)), "tail")[-1]
    assert raised["parameter_version"] > latest["parameter_version"]
    assert 5000 in tolls().by_category["x"]
    stream.feed(changed(events[1], revision=2))
    assert tolls() == before


def test_a_rejected_fit_gives_no_number():
    stream = Stream()
    stream.feed(*(event(str(n), n / 4, deaths=10 * (1 + n % 3)) for n in range(600)))
    latest = of_kind(stream.messages, "tail")[-1]
    assert latest["status"] == "rejected"
    assert {chance for one in latest["estimates"] for chance in one["models"].values()} == {None}


@slow
def test_replay_pools_the_regions(tmp_path):
    path = write_events(tmp_path / "a", deadly(600, 2) + deadly(600, 3, "B"))
    latest = {one["region"]: one for one in of_kind(json_lines(aftershock("replay", path).stdout), "tail")}
    pooled = latest.pop("(all regions)")
    assert pooled["events"] >= sum(one["events"] for one in latest.values())
    assert pooled["estimates"][0]["expected_events"] == pytest.approx(
        sum(one["estimates"][0]["expected_events"] for one in latest.values())
    )
