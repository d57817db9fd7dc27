"""Did it work? An intervention's incidents, against its controls and against the forecast made before it."""

import math
from datetime import date

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...models import change
from ...models._sphere import in_space
from ...models.change._effect import FEWEST_DAYS, LEVEL
from ...models.counts import NegativeBinomial
from ...state.coverage import SETTLED
from ..contract.briefings import Estimate, Evaluation
from ..contract.gazetteer import KM_PER_DEGREE, inside
from ..live.forecast.track_record import COUNT_SPANS
from ..live.interventions import TRIED, Tried
from ..wording import counted, percent
from .group import COUNT, DAY, LAT, LON, Floats, Group
from .periods import HISTORY_DAYS

Chosen = NDArray[np.bool_]

CANNOT_PROVE = (
    "This cannot prove a cause: anything else that changed there at the same time counts as the intervention's doing, "
    "and so does a change in what gets reported. Of interventions that do nothing, 1 in 20 will show a fall."
)
_LEAST_REACH_KM, _MOST_TILES = 0.4, 1500


def evaluations(group: Group, day: date, *, since: int = 0) -> list[Evaluation]:
    """Of those that had not ended before the day `since`, the latest first."""
    found: dict[tuple[str, int, int, tuple[tuple[float, float], ...]], dict[str, Tried]] = {}
    for region in group.members:
        for name, one in (TRIED.get(region.model_state) or {}).items():
            if one.stop > since:
                found.setdefault((name, one.first, one.stop, one.outline), {})[region.name] = one
    each = [evaluate(group, name, parts, day) for (name, *_), parts in found.items()]
    return sorted(each, key=lambda one: (-one.first.toordinal(), one.name))


class _Zones:
    """A group's incidents: those `treated`, those `next_door`, and the rest. `unit` numbers places like the treated."""

    def __init__(self, group: Group, names: list[str], tried: Tried) -> None:
        pasts = list(group.pasts.values())
        rows = np.vstack([one.rows for one in pasts])
        self.unit = np.repeat(np.arange(len(pasts)), [len(one.rows) for one in pasts])
        self.in_regions = np.isin(self.unit, [at for at, one in enumerate(pasts) if one.region.name in names])
        self.rows, located = rows, ~np.isnan(rows[:, LAT])
        if tried.outline:
            ring = np.array(tried.outline)
            km = (ring - ring[0]) * (scale := KM_PER_DEGREE * np.array((math.cos(math.radians(ring[0, 1])), 1)))
            side = max(math.sqrt(abs(km[:, 0] @ np.roll(km[:, 1], 1) - km[:, 1] @ np.roll(km[:, 0], 1)) / 2), 0.05)
            tiles = np.floor(np.nan_to_num((rows[:, [LON, LAT]] - ring[0]) * scale / side)) @ (1, 1e6)
            self.treated = inside([np.vstack((ring, ring[:1]))], rows[:, LAT], rows[:, LON])
            self.usable, self.unit = located, np.unique(tiles, return_inverse=True)[1]
            steps = np.linspace(0, 1, 20)[:, None, None]
            edge, reach = (ring * steps + np.roll(ring, 1, axis=0) * (1 - steps)).reshape(-1, 2)[:, ::-1], side / 2
        else:
            self.treated, self.usable = self.in_regions, np.ones(len(rows), dtype=bool)
            edge = rows[self.treated & located & (rows[:, DAY] < tried.first)][:, LAT:]
            reach = (
                float(np.quantile(np.abs(edge - np.median(edge, axis=0)), 0.95)) * KM_PER_DEGREE / 2 if len(edge) else 0
            )
        self.next_door = np.zeros(len(rows), dtype=bool)
        if len(edge):
            from scipy.spatial import KDTree

            apart = KDTree(in_space(*edge.T)).query(in_space(rows[located, LAT], rows[located, LON]))[0]
            self.next_door[located] = np.asarray(apart) <= max(reach, _LEAST_REACH_KM)
            self.next_door &= ~self.treated

    def daily(self, chosen: Chosen, days: NDArray[np.int64]) -> Floats:
        return np.asarray(self.by_unit(chosen, days, np.zeros(len(chosen), dtype=int)).sum(axis=0))

    def by_unit(self, chosen: Chosen, days: NDArray[np.int64], unit: NDArray[np.int64]) -> Floats:
        """On these days, for the busiest of the units that have any."""
        chosen = chosen & self.usable & np.isin(self.rows[:, DAY], days)
        chosen &= np.isin(unit, np.argsort(-np.bincount(unit[chosen], minlength=1), kind="stable")[:_MOST_TILES])
        units, row = np.unique(unit[chosen], return_inverse=True)
        table = np.zeros((len(units), len(days)))
        np.add.at(table, (row, days.searchsorted(self.rows[chosen, DAY])), self.rows[chosen, COUNT])
        return table


def _estimate(expected: NegativeBinomial | None, count: int) -> Estimate | None:
    if expected is None:
        return None
    found, mean = change.effect(expected, count), expected.m
    low, high = found.interval
    return Estimate(
        count=count,
        expected=round(mean, 2),
        prevented=round(mean - count, 2),
        prevented_interval=(round(mean * (1 - high), 2), round(mean * (1 - low), 2)),
        change=round(found.ratio - 1, 3),
        change_interval=(round(low - 1, 3), round(high - 1, 3)),
        p_value=min(max(round(found.p_value, 4), 0), 1),
        verdict="fewer" if found.p_value <= LEVEL else "more" if found.p_value >= 1 - LEVEL else "unclear",
    )


def _forecast(parts: dict[str, Tried], ahead: NDArray[np.int64]) -> NegativeBinomial | None:
    """The regions' count on these days from the start. They are taken to move together."""
    if not len(ahead) or ahead[-1] >= COUNT_SPANS[-1] or not all(one.totals for one in parts.values()):
        return None
    means, sizes = np.transpose([one.totals for one in parts.values()], (2, 0, 1))
    running = np.interp([ahead, ahead + 1], (0, *COUNT_SPANS), np.append(0, means.sum(axis=0)))
    size = np.interp(ahead[-1] + 1, COUNT_SPANS, (means.sum(axis=0) / (means / np.sqrt(sizes)).sum(axis=0)) ** 2)
    return NegativeBinomial(max(float(np.diff(running, axis=0).sum()), 1e-6), float(size))


def evaluate(group: Group, name: str, parts: dict[str, Tried], day: date) -> Evaluation:
    """Only days that were observed and fully reported count, there and at the controls."""
    tried, today = next(iter(parts.values())), day.toordinal()
    zones, first = _Zones(group, list(parts), tried), min(tried.first, today) - HISTORY_DAYS
    settled = np.minimum(group.shares(first, today), group.shares(first, today, parts)) >= SETTLED
    days = np.arange(first, today)[settled]
    before, during = days[days < tried.first], days[(days >= tried.first) & (days < tried.stop)]
    anywhere, controls = np.ones(len(zones.rows), dtype=bool), ~zones.treated & ~zones.next_door
    everywhere, touched = zones.daily(anywhere, before), np.isin(zones.unit, zones.unit[zones.treated])
    alike, at_controls = zones.by_unit(~touched, before, zones.unit), zones.daily(controls, before)

    def expected(zone: Chosen, length: int, elsewhere: float, others: Floats = alike) -> NegativeBinomial | None:
        own = zones.daily(zone, before)
        share = at_controls[-730:].sum() / max((everywhere - own)[-730:].sum(), 1)
        if not (length and elsewhere and share):
            return None
        size = 1 if tried.outline or zone is zones.next_door else len(parts)
        return change.expected_without(
            own, others, everywhere, days=length, elsewhere=elsewhere, share_of_all=share, parts=size
        )

    def total(zone: Chosen, on: NDArray[np.int64] = during) -> int:
        return int(zones.daily(zone, on).sum())

    def at_last_years_rate(zone: Chosen) -> float:
        return total(zone, before[-365:]) / max(len(before[-365:]), 1) * planned_days

    planned_days, count = tried.stop - tried.first, total(zones.treated)
    planned = expected(zones.treated, planned_days, at_last_years_rate(controls))
    controlled, forecast = expected(zones.treated, len(during), total(controls)), _forecast(parts, during - tried.first)
    planned = planned or (None if tried.outline else _forecast(parts, np.arange(planned_days)))
    if forecast and tried.outline:
        forecast = _part_of(forecast, planned, at_last_years_rate(zones.in_regions))
    found = Evaluation(
        name=name,
        regions=sorted(parts),
        first=date.fromordinal(tried.first),
        until=date.fromordinal(tried.stop - 1),
        outline=list(tried.outline),
        state="planned" if today <= tried.first else "running" if today < tried.stop else "ended",
        days=len(during),
        count=count,
        expected_in_all=round(planned.m, 2) if planned else None,
        detectable_fall=round(fall, 3) if planned and (fall := change.detectable_fall(planned)) else None,
        against_controls=_estimate(controlled, count),
        against_forecast=_estimate(forecast, count),
        next_door=_estimate(expected(zones.next_door, len(during), total(controls), alike[:0]), total(zones.next_door)),
    )
    return msgspec.structs.replace(found, sentences=_sentences(found))


def _part_of(whole: NegativeBinomial, planned: NegativeBinomial | None, in_regions: float) -> NegativeBinomial | None:
    """An outline's part of its regions' forecast. They would have `in_regions` where it has `planned`."""
    if planned is None or not in_regions:
        return None
    return NegativeBinomial(whole.m * planned.m / in_regions, 1 / (1 / whole.k + 1 / planned.k))


def _compared(one: Estimate, basis: str) -> str:
    low, high = (f"{abs(edge):.0f} {'fewer' if edge > 0 else 'more'}" for edge in one.prevented_interval)
    verdict = {
        "fewer": "The fall is beyond usual chance",
        "more": "The rise is beyond usual chance",
        "unclear": "That could be chance",
    }
    return f"{basis} {one.expected:.{one.expected < 10:d}f}. {verdict[one.verdict]}: between {low} and {high}."


def _sentences(one: Evaluation) -> list[str]:
    found, none = [], f"there are no controls, or under {FEWEST_DAYS} observed days with incidents before it"
    if one.days:
        found.append(f"In {counted(one.days, 'day')} it had {counted(one.count, 'incident')}.")
        if one.against_controls:
            found.append(_compared(one.against_controls, "Going by the places without it, there would have been"))
        else:
            found.append(f"It cannot be set against other places: {none}.")
        if one.against_forecast:
            found.append(_compared(one.against_forecast, "The forecast made before it began was"))
        else:
            found.append(
                f"No sound forecast is kept from its first day, or it has run for over {COUNT_SPANS[-1]} days."
            )
        if near := one.next_door:
            moved = {
                "more": "it may have moved there",
                "fewer": "they fell too",
                "unclear": "no clear sign that it moved",
            }
            found.append(
                f"Next door there were {near.count} against {near.expected:.0f} expected: {moved[near.verdict]}."
            )
    if one.state == "running" and one.days:
        found.append("It is still running. Judge it once, at its end: looking every day finds more falls by chance.")
    if one.expected_in_all is None:
        found += [] if one.days else [f"How large an effect could be seen is not known: {none}."]
    elif one.state != "ended" or (one.against_controls and one.against_controls.verdict == "unclear"):
        seen = (
            f"only a fall of {percent(one.detectable_fall)} or more would show, four times in five"
            if one.detectable_fall
            else "not even a fall to none would show; run it for longer, or over a wider place"
        )
        found.append(
            f"With about {one.expected_in_all:.{one.expected_in_all < 10:d}f} incidents expected in all, {seen}."
        )
    return found
