import json
import math

import pytest
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.settings import Settings
from needs import slow
from streams import aftershock, changed, city, json_lines, write_events


def test_mexico_with_a_fifth_hidden(data, tmp_path):
    file = read_events(
        data / "ucdp_mexico.csv", ReadOptions(where={"type_of_violence": ["Non-state violence"]}), Settings(), print
    )
    events = [record.event for record in file.records]
    truth = {one.id: sorted(one.sides) for one in events if int(one.id) % 5 == 0}
    path = write_events(tmp_path / "a.jsonl", [changed(one, sides=()) if one.id in truth else one for one in events])
    found = json_lines(aftershock("attribute", path, "--json").stdout)
    assert sorted(one["event_id"] for one in found) == sorted(truth)
    given = [
        next((s["p"] for s in one["scores"] if s["sides"] == truth[one["event_id"]]), one["p_other"]) for one in found
    ]
    assert sum(one["scores"][0]["sides"] == truth[one["event_id"]] for one in found) / len(found) >= 0.93
    assert -sum(map(math.log, given)) / len(found) <= 0.28


@slow
def test_every_score_can_be_asked_for_and_tested_on_ones_own_labels(tmp_path):
    events = city(700)
    path = write_events(tmp_path / "a.jsonl", events)
    found = json_lines(aftershock("attribute", path, "--json", "--score", "Forward-Backward").stdout)
    assert [one["event_id"] for one in found] == [one.id for one in events if len(one.sides) < 2]
    assert all(set(one["known_sides"]) <= set(score["sides"]) for one in found for score in one["scores"])
    scores = json.loads(aftershock("attribute", path, "--hide", 0.2, "--json").stdout)["scores"]
    assert len(scores) == 6
    assert min(scores, key=lambda name: scores[name]["log_loss"]) == "posterior"
    assert scores["posterior"]["confidence"] == pytest.approx(scores["posterior"]["top_1"], abs=0.05)
