import random
import re
from collections import Counter

import pytest
from aftershock.models import tail
from aftershock.service.engine import Arrival
from aftershock.service.live.alerts import model
from aftershock.service.live.alerts.model import open_alerts, signal_now
from aftershock.service.live.alerts.rules import RULES
from aftershock.service.settings import DEFAULT_RULES, Settings
from streams import Stream, at, city, day, event, of_kind

CALM = [event(str(day), day) for day in sorted(random.Random(1).sample(range(275), 36))]
BURST = [event(f"burst {n}", 280 + n / 3) for n in range(18)]


def alerts(stream, rule=None):
    return [one for one in of_kind(stream.messages, "alert") if rule in (None, one["rule"])]


def test_high_risk_fires_once_holds_between_the_thresholds_and_resolves():
    stream = Stream()
    stream.feed(*CALM, *BURST, at(310))
    fired, resolved = alerts(stream, "risk_high")
    assert (fired["state"], resolved["state"], fired["alert_id"]) == ("firing", "resolved", resolved["alert_id"])
    assert re.fullmatch(
        r"The chance of an incident in A on 2015-10-\d\d is \d+%, against \d+% on a normal day\.", fired["sentence"]
    )
    between = [
        one["relative_risk"]
        for one in of_kind(stream.messages, "daily")
        if fired["evidence"]["day"] < one["day"] < resolved["evidence"]["day"]
    ]
    assert resolved["evidence"]["value"] < 1.25 <= min(between) < 1.75 <= fired["evidence"]["value"]


def test_in_a_flood_high_risk_fires_within_a_tenth_more_incidents_than_if_each_were_checked(monkeypatch):
    flood = [event(f"flood {n}", 280 + n / 100) for n in range(60)]

    def needed(fire):
        stream = Stream(alerts={"risk_high": {"fire": fire}})
        stream.feed(*CALM)
        return next(n for n, one in enumerate(flood, 1) if stream.feed(one) and alerts(stream, "risk_high"))

    stream = Stream()
    stream.feed(*CALM, *flood[:31])
    chance, normal = stream.model("A", "forecast").chance(day(281).toordinal())
    thinned = needed(chance / normal)
    monkeypatch.setattr(model, "_FLOOD", 1000)
    assert needed(chance / normal) == 31 <= thinned <= 34


def test_a_restart_does_not_fire_again():
    stream = Stream()
    stream.feed(*CALM, *BURST[:15])
    assert [one["state"] for one in alerts(stream, "risk_high")] == ["firing"]
    again = Stream(stream.engine.state)
    again.feed(*BURST, at(286))
    assert not alerts(again, "risk_high")


def test_a_silent_feed_fires_and_the_next_event_resolves_it():
    stream = Stream(stale_after_days=10)
    stream.feed(*(event(str(day), day) for day in range(3, 274, 9)), event("at last", 290))
    fired, resolved = alerts(stream, "feed_silent")
    assert (fired["fired"][:10], resolved["sentence"]) == ("2015-10-12", "Events for A are arriving again.")
    assert "since 2015-10-01" in fired["sentence"]


def test_every_rule_can_fire_and_no_alert_fires_or_resolves_twice():
    tolls = tail.simulate(tail.Params(2.3, 1), size=500, seed=3).astype(int).tolist()
    rng = random.Random(1)
    days = [rng.uniform(0, 250) if n < 200 else rng.uniform(250, 300) for n in range(500)]
    surge = [event(str(n), days[n], "{B}", deaths=toll) for n, toll in enumerate(tolls)]
    stream = Stream(hotspots_every_days=10, cell_km=1, tail_every_days=7)
    stream.feed(*sorted(city(330) + surge, key=lambda one: one.time))
    assert {one["rule"] for one in alerts(stream)} == set(RULES) == set(DEFAULT_RULES)
    assert max(Counter((one["alert_id"], one["state"]) for one in alerts(stream)).values()) == 1
    assert all(
        one["region"] in one["sentence"] and "%" in one["sentence"]
        for one in alerts(stream)
        if one["state"] == "firing"
    )


def test_rules_can_be_changed_narrowed_and_turned_off():
    for change, severities in (
        ({"severity": "critical"}, ["critical"]),
        ({"enabled": False}, []),
        ({"regions": ["B"]}, []),
        ({"fire": 50}, []),
    ):
        stream = Stream(alerts={"risk_high": change})
        stream.feed(*CALM, *BURST)
        assert [one["severity"] for one in alerts(stream, "risk_high")] == severities
    for wrong, cause in (
        ({"risk": {}}, "no alert rule"),
        ({"risk_high": {"fires": 2}}, "fires"),
        ({"risk_high": {"fire": 1}}, "resolve"),
    ):
        with pytest.raises(ValueError, match=cause):
            Settings(alerts=wrong)


def test_a_backfill_raises_no_alert_about_the_past():
    stream = Stream()
    stream.feed(*(Arrival(one, at(305)) for one in CALM + BURST), at(305.1))
    assert len(of_kind(stream.messages, "daily")) == 31
    assert not alerts(stream, "risk_high")


def test_far_more_than_was_forecast_fires_as_it_happens_and_a_steady_rate_does_not():
    rng = random.Random(2)
    stream = Stream(disable=("clustering", "tail"))
    stream.feed(*(event(str(n), time) for n, time in enumerate(sorted(rng.uniform(0, 400) for _ in range(200)))))
    assert not alerts(stream, "surge")
    stream.feed(*(event(f"burst {n}", 400 + n / 20) for n in range(18)), at(412))
    fired, resolved = alerts(stream, "surge")
    assert (fired["fired"][:10], resolved["state"]) == ("2016-02-05", "resolved")
    assert fired["evidence"]["p_value"] <= 0.001 and fired["evidence"]["count"] > 3 * fired["evidence"]["expected"]


def test_an_open_alert_has_todays_figure():
    stream = Stream()
    stream.feed(*CALM, *BURST[:15], at(286))
    stored = stream.engine.state.regions["A"].model_state
    alert = next(one for one in open_alerts(stored) if one.rule == "risk_high")
    assert (
        alert.evidence["p"] != signal_now(alert, stored, at(286)).p == of_kind(stream.messages, "daily")[-1]["p_event"]
    )
