"""How often each alert rule fired in a backtest, and what followed."""

import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from ....state.days import SECONDS_PER_DAY, day_of
from ....state.incident import Incident
from ...contract.messages import Alert
from ...files import EventFile
from ...live.alerts.rules import RULES


def _is_about(incident: Incident, evidence: dict[str, Any]) -> bool:
    if "sides" in evidence:
        return incident.sides == tuple(evidence["sides"])
    if "bbox" in evidence:
        west, south, east, north = evidence["bbox"]
        return (
            incident.lat is not None
            and incident.lon is not None
            and south <= incident.lat < north
            and west <= incident.lon < east
        )
    return bool((incident.deaths or 0) >= evidence.get("size", 0))


def _followed(alert: Alert, incidents: Sequence[Incident]) -> bool:
    if "day" in alert.evidence:
        day = date.fromisoformat(alert.evidence["day"]).toordinal()
        return bisect_right(incidents, day, key=lambda one: one.day) > bisect_right(
            incidents, day - 1, key=lambda one: one.day
        )
    ends = (alert.fired.timestamp() + days * SECONDS_PER_DAY for days in (0, alert.evidence["horizon_days"]))
    first, stop = (bisect_right(incidents, end, key=lambda one: one.time) for end in ends)
    return any(_is_about(one, alert.evidence) for one in incidents[first:stop])


def alert_record(
    alerts: Iterable[Alert], file: EventFile, first: int, region_years: float
) -> dict[str, dict[str, Any]]:
    """By rule, for alerts that fired from the day `first` on. `followed` is to be set beside `stated`."""
    incidents, fired, ended = defaultdict(list), defaultdict(list), {}
    for event, incident, _ in file.standing():
        incidents[str(event.region)].append(incident)
    for alert in alerts:
        if alert.state == "resolved":
            ended[alert.alert_id] = (alert.expires - alert.fired).total_seconds() / SECONDS_PER_DAY
        elif first <= day_of(alert.fired.timestamp(), file.zones[alert.region]) <= (file.last or 0):
            fired[alert.rule].append(alert)
    record = {}
    for rule in RULES:
        found, lasted = fired[rule], [ended[one.alert_id] for one in fired[rule] if one.alert_id in ended]
        record[rule] = {
            "fired": len(found),
            "per_region_year": len(found) / region_years,
            "median_days_open": statistics.median(lasted) if lasted else None,
            "stated": statistics.fmean(one.evidence["p"] for one in found) if found else None,
            "followed": statistics.fmean(_followed(one, incidents[one.region]) for one in found) if found else None,
        }
    return record
