"""A briefing's tables, as CSV."""

import csv
import io
from collections.abc import Iterator, Sequence

from ..contract.briefings import Briefing, Estimate, Section
from .compose import pages_of

TABLES = {
    "periods": "scope name period from until count before change comparable p_value observed observed_before",
    "watch": "territory region p_tonight p_event relative_risk last_7_days open_alerts reasons",
    "areas": "map area place lat lon km2 p_tonight p_7_days from_hour to_hour incidents_28_days incidents_365_days",
    "rivalries": "region side_a side_b p_7_days ratio",
    "interventions": "name regions from until state days basis count expected prevented low high verdict",
}


def _estimate(one: Estimate | None) -> tuple[object, ...]:
    return (one.count, one.expected, one.prevented, *one.prevented_interval, one.verdict) if one else (None,) * 6


def _rows(table: str, briefing: Briefing, name: str | None, section: Section) -> Iterator[Sequence[object]]:
    if table == "periods":
        scope = "all" if name is None else "territory" if section.regions else "region"
        for *whose, part in [
            (scope, name, section),
            *(("region", one, briefing.regions[one]) for one in section.regions),
        ]:
            for key, one in part.periods.items():
                tested = one.change, one.comparable, one.p_value, one.observed, one.observed_before
                yield *whose, key, one.first, one.until, one.count, one.before, *tested
    elif table == "watch":
        for region in section.watch:
            chances = region.p_tonight, region.p_event, region.relative_risk
            yield name, region.name, *chances, region.last_7_days, region.open_alerts, "; ".join(region.reasons)
    elif table == "areas":
        for spot in section.areas:
            figures = spot.lat, spot.lon, spot.km2, spot.p_tonight, spot.p_7_days, *(spot.best_hours or (None, None))
            yield name, spot.letter, spot.place, *figures, spot.incidents_28_days, spot.incidents_365_days
    elif table == "rivalries":
        yield from (
            (one.region, *one.rivalry.sides, one.rivalry.p_7_days, one.rivalry.ratio) for one in section.rivalries
        )
    else:
        for tried in section.interventions:
            facts = tried.name, "; ".join(tried.regions), tried.first, tried.until, tried.state, tried.days
            for basis in ("against_controls", "against_forecast", "next_door"):
                yield *facts, basis, *_estimate(getattr(tried, basis))


def _cell(value: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@＝＋－＠"):
        return f"'{value}"
    return round(value, 6) if isinstance(value, float) else value


def csv_of(briefing: Briefing, table: str, pages: Sequence[tuple[str | None, Section]] = ()) -> str:
    """With the mark by which Excel knows UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(TABLES[table].split())
    for page in pages or pages_of(briefing):
        writer.writerows(map(_cell, row) for row in _rows(table, briefing, *page))
    return "\ufeff" + text.getvalue()
