"""Which days a file observed: its window, its strays and its gaps."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date
from itertools import pairwise

from ...state.coverage import Span, days_within, implausible_silence, joined, leading_strays, without
from .event_file import EmptyDay, EventFile, FileEvent
from .options import ReadOptions

_NAMED_STRAYS, _NOTABLE_SILENCE_DAYS = 5, 30
_RATIO_AMID_OTHERS = 200


def keep_window(
    found: EventFile,
    records: list[FileEvent],
    empty_days: list[EmptyDay],
    options: ReadOptions,
    warn: Callable[[str], None],
) -> None:
    """An event is in the window if its latest record is, so that a cut never undoes a correction."""
    first, last = (options.first or date.min).toordinal(), (options.last or date.max).toordinal()
    kept = [record for record in records if first <= record.latest.day <= last]
    found.records = sorted(kept, key=lambda r: (r.incident.time, r.event.region, r.event.id, r.incident.revision))
    found.empty_days = [one for one in empty_days if first <= one.day <= last]
    standing = [r for r in found.records if r.incident is r.latest and not r.latest.retracted]
    event_days = _by_region((str(r.event.region), r.incident.day) for r in standing)
    quiet = _by_region((str(one.row.region), one.day) for one in found.empty_days if one.observed)
    missing = _by_region((str(one.row.region), one.day) for one in found.empty_days if not one.observed)

    dated = {r.incident.day for r in standing if r.incident.is_dated()} or {r.incident.day for r in standing}
    listed = sorted(dated | {one.day for one in found.empty_days})
    if not options.first:
        listed = listed[leading_strays(listed, options.gaps) :]
    if not options.last:
        listed = listed[: len(listed) - leading_strays([-day for day in reversed(listed)], _mirrored(options.gaps))]
    found.first = first if options.first else min(listed, default=None)
    found.last = last if options.last else max(listed, default=None)
    if found.first is None or found.last is None:
        return
    for region in sorted({*event_days, *quiet, *missing}):
        if gaps := joined([*options.gaps, *((day, day + 1) for day in missing[region])]):
            found.gaps[region] = gaps
        days = sorted({*event_days[region], *quiet[region]})
        doubted = 0 if options.first else leading_strays(days, gaps)
        # While other regions had events, a region's lone early one is more often real: that takes stronger evidence.
        sure = leading_strays(days, gaps, ratio=_RATIO_AMID_OTHERS) if doubted else 0
        start = next((day for day in days[sure:] if day >= found.first), found.last + 1)
        if counted := [day for day in event_days[region] if start <= day <= found.last]:
            found.starts[region] = counted[0]
            if options.first or start < max(counted[0], days[doubted]):
                found.observed_from[region] = first if options.first else start
    _report(found, [r for r in standing if not found.in_window(r) and r.incident.is_dated()], listed, warn)


def _by_region(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    found = defaultdict[str, list[int]](list)
    for region, day in sorted(set(pairs)):
        found[region].append(day)
    return found


def _mirrored(spans: Iterable[Span]) -> list[Span]:
    return [(1 - stop, 1 - first) for first, stop in spans]


def _report(found: EventFile, strays: list[FileEvent], listed: list[int], warn: Callable[[str], None]) -> None:
    for event, _, _ in strays[:_NAMED_STRAYS]:
        warn(
            f"{found.path}: event {event.id} of {event.time[:10]} lies far outside the other dates of {event.region}. "
            "It is kept, but not counted. Correct it, or give --from or --until if the days between were observed."
        )
    if len(strays) > _NAMED_STRAYS:
        warn(f"{found.path}: the same goes for {len(strays) - _NAMED_STRAYS:,} more events")
    if missing := [one.day for one in found.empty_days if not one.observed]:
        since = date.fromordinal(min(missing))
        warn(f"{found.path}: {len(missing):,} days have no count, the first on {since}. They count as not observed.")
    if listed and not found.years_only and found.first is not None and found.last is not None:
        gaps, edges = joined(span for spans in found.gaps.values() for span in spans), [found.first - 1, *listed]
        silences = without(
            ((a + 1, b) for a, b in pairwise([*edges, found.last + 1]) if b - a > _NOTABLE_SILENCE_DAYS), gaps
        )
        start, stop = max(silences, key=lambda span: span[1] - span[0], default=(0, 0))
        others = found.last + 1 - found.first - (stop - start) - days_within(gaps, found.first, found.last + 1)
        if len(listed) > others / 4 and implausible_silence(stop - start, len(listed), others):
            days = f"{date.fromordinal(start)}..{date.fromordinal(stop - 1)}"
            warn(f"{found.path}: no event in {days}. If those days were not observed, give --gap {days}.")
