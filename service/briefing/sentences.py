"""A section in plain sentences, first things first."""

from collections.abc import Iterator, Mapping

from ..contract.briefings import Period, Section, Spot, Tonight
from ..wording import called, counted, fine_percent, listed, percent

PERIODS = {"7": "Last 7 days", "28": "Last 28 days", "year": "Year to date"}
_CAUTIONS = {
    "warming_up": "There is little history here, so the forecasts lean on general assumptions.",
    "stale_feed": "The feed is silent or out. Recent days are unknown, and the forecasts may be too low.",
    "retired": "This region is retired, and has no forecasts.",
}


def hours(span: tuple[int, int]) -> str:
    return "{:02}:00 to {:02}:00".format(*span)


def when(tonight: Tonight | None) -> str:
    return f"tonight, {tonight.start:%H:%M} to {tonight.end:%H:%M}" if tonight and tonight.shift else "today"


def verdict(period: Period) -> str:
    if not period.comparable:
        return "too little observed to compare"
    return {"up": "up", "down": "down", "within_noise": "within noise"}[period.change]


def about(mean: float | None) -> str:
    return "an unknown number" if mean is None else f"{mean:.1f}" if mean < 9.95 else f"{mean:,.0f}"


def _happened(key: str, period: Period) -> str:
    before = "by this date last year" if key == "year" else f"in the {key} before"
    text = f"{PERIODS[key]}: {counted(period.count, 'incident')}"
    text += f" so far, with about {percent(period.observed)} of it known" if period.observed < 0.95 else ""
    if not period.comparable:
        return f"{text}. Too few days were observed, now or {before}, to compare."
    text += f", against {period.before:,} {before}"
    text += f", of which {percent(period.observed_before)} is known" if period.observed_before < 0.95 else ""
    said = {"up": "a rise beyond", "down": "a fall beyond", "within_noise": "within"}[period.change]
    return f"{text}. That is {said} the usual noise."


def _where(spot: Spot) -> str:
    best = f", most from {hours(spot.best_hours)}" if spot.best_hours else ""
    lately = f"{spot.incidents_28_days} in the last 28 days and {spot.incidents_365_days} in the last year"
    chance = f"{fine_percent(spot.p_7_days)} within 7 days{best}"
    return f"The hottest area is {spot.letter} ({spot.place}): {chance}. It had {lately}."


def _next(section: Section, name: str | None) -> Iterator[str]:
    if section.tonight:
        tonight, span = section.tonight, when(section.tonight) + "," * bool(section.tonight.shift)
        text = f"The chance of an incident in {called(name or '')} {span} is {percent(tonight.p_event)}"
        yield text + (f"; the likeliest hours are {hours(section.best_hours)}." if section.best_hours else ".")
    if section.watch:
        first, *rest = section.watch[:3]
        chance = fine_percent(first.p_tonight or first.p_event or 0)
        then = f" Then {listed([called(one.name) for one in rest])}." if rest else ""
        yield f"Look first at {called(first.name)} ({chance}): {'; '.join(first.reasons)}.{then}"
    if section.areas:
        yield _where(section.areas[0])


def sentences_of(section: Section, name: str | None, regions: Mapping[str, Section]) -> list[str]:
    found = [_CAUTIONS[section.status]] if section.status in _CAUTIONS else []
    found += _next(section, name)
    found += [_happened(key, period) for key, period in section.periods.items()]
    for key, title in PERIODS.items():
        for change in ("up", "down"):
            if moved := [called(region) for region, one in regions.items() if one.periods[key].change == change]:
                named = listed(moved if len(moved) <= 6 else [*moved[:5], f"{len(moved) - 5} more"])
                found.append(f"{title}: {named} {'is' if len(moved) == 1 else 'are'} {change} by more than noise.")
    if week := section.expected.get("7"):
        why = f" What matters today: {section.drivers}." if section.drivers not in (None, "nothing unusual") else ""
        found.append(
            f"Expect about {about(week.mean)} in the next 7 days; 9 times in 10, {week.low} to {week.high}.{why}"
        )
    for one in section.rivalries[:2]:
        sides, chance = " and ".join(one.rivalry.sides), percent(one.rivalry.p_7_days)
        found.append(f"The rivalry of {sides} in {called(one.region)} is heating: {chance} within 7 days.")
    if record := section.forecasts:
        last, weeks = record.last_week, f"{record.weeks_within} of the last {counted(record.weeks, 'week')}"
        text = f"Last week's forecast was {last.low} to {last.high}. " if last else ""
        text += f"The forecast's range held in {weeks}. " if record.weeks else ""
        if record.stated_event_days < 0.9 * record.days:
            stated = f"about {about(record.stated_event_days)} were forecast to have an incident"
            text += f"Of the last {counted(record.days, 'day')}, {stated}, and {record.event_days} did."
        found += [text.strip()] * bool(text)
    return found
