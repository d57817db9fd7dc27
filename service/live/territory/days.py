"""What is known of a territory's days beforehand: holidays, and covariates such as the weather."""

import re
from collections.abc import Mapping, Sequence
from datetime import date

import msgspec
import numpy as np
from numpy.typing import NDArray

from ....state.days import start_of
from ....state.region import Region
from ....state.table import Slot, Slots
from ...contract.calendars import names_of
from ...contract.controls import MOST_COVARIATES, Covariate
from ...contract.messages import Reason
from ...settings import Settings, Territory

Floats = NDArray[np.float64]
Said = tuple[float, float]
"""When it became known, and the value."""

_VALUES = Slots("territory:covariates:", dict[str, tuple[Said | None, Said | None]])
"""By day and name: the last word before the day began, and the last during it."""

_NAMES = Slot("territory:covariate_names", list[str])

_AROUND = {"holiday": 0, "eve": 1, "after": -1}
_SPREADS = {"holiday": 0.15, "eve": 0.15, "after": 0.15, "named": 0.25, "covariate": 0.07}
_FEWEST_VALUES, _OUTERMOST = 30, 4.0
_WORDS = {r"tmax|tmin|temp|heat": ("hot", "cold"), r"rain|prec|prcp|snow": ("wet", "dry"), r"wind": ("windy", "calm")}


def keep(territory: Region, record: Covariate, received: float | None) -> tuple[Reason, str] | None:
    """Store it, or say why not. The later word stands, so the order of arrival does not matter."""
    day, stored = record.day.toordinal(), territory.model_state
    begins, ends = (start_of(one, territory.zone) for one in (day, day + 1))
    known = record.known.timestamp() if record.known else min(received or ends, ends)
    if known > ends:
        return "expired", "it became known after its day had ended, too late for any forecast"
    if len(names := sorted({*(_NAMES.get(stored) or ()), *record.values})) > MOST_COVARIATES:
        return "limit", f"a territory may have {MOST_COVARIATES} covariates"
    _NAMES.set(stored, names)
    values = dict(_VALUES[day].get(stored) or {})
    for name, value in record.values.items():
        pair = list(values.get(name, (None, None)))
        pair[known > begins] = max(filter(None, (pair[known > begins], (known, value))))
        values[name] = pair[0], pair[1]
    _VALUES[day].set(stored, dict(sorted(values.items())))
    return None


def forget(territory: Region, day: int) -> None:
    _VALUES[day].discard(territory.model_state)


class Known(msgspec.Struct, frozen=True):
    """Of consecutive days, with one more at each end for `holidays` and one more before for `covariates`.

    A covariate has each day's value as it was known when the day began, and when it ended.
    """

    holidays: list[tuple[str, ...]]
    covariates: dict[str, list[tuple[float | None, float | None]]]

    @classmethod
    def of(cls, territory: Region, settings: Settings, first: int, stop: int, today: int) -> "Known":
        """Nothing that became known after `today` began is in it."""
        asked, stored = settings.territories.get(territory.title, Territory()), territory.model_state
        holidays = [names_of(date.fromordinal(day), asked.holidays, asked.dates) for day in range(first - 1, stop + 1)]
        covariates: dict[str, list[tuple[float | None, float | None]]] = {name: [] for name in _NAMES.get(stored) or ()}
        for day in range(first - 1, stop) if covariates else ():
            values = _VALUES[day].get(stored) if day <= today else None
            for name, series in covariates.items():
                before, during = (values or {}).get(name, (None, None))
                last = during if during and day < today else before
                series.append((before and before[1], last and last[1]))
        return cls(holidays, covariates)


class Normal(msgspec.Struct, frozen=True):
    """A covariate's seasonal normal and spread. One that is `skewed`, as rain is, is on a log scale.

    `usually` says whether it has lately been known for the day itself, and for the day before.
    """

    skewed: bool
    harmonics: tuple[float, ...]
    spread: float
    usually: tuple[bool, bool]

    def anomalies(self, values: Floats, first: int) -> Floats:
        """In spreads. A missing value is normal."""
        scaled = np.log1p(np.maximum(values, 0)) if self.skewed else values
        distance = (scaled - _harmonics(first, len(values)) @ self.harmonics) / self.spread
        return np.asarray(np.nan_to_num(distance).clip(-_OUTERMOST, _OUTERMOST))


def _harmonics(first: int, days: int) -> Floats:
    angles = 2 * np.pi * np.arange(first, first + days) / 365.2425
    return np.column_stack([np.ones(days), *(wave(n * angles) for n in (1, 2) for wave in (np.sin, np.cos))])


def normals_of(known: Known, first: int) -> dict[str, Normal]:
    found = {}
    for name, series in known.covariates.items():
        both = np.array(series, dtype=float)
        values = both[seen := np.isfinite(both[:, 1]), 1]
        if len(values) >= _FEWEST_VALUES and values.std() > 1e-9:
            skewed = bool(values.min() >= 0 and np.mean(((values - values.mean()) / values.std()) ** 3) > 2)
            values, design = np.log1p(values) if skewed else values, _harmonics(first - 1, len(both))[seen]
            weights = np.linalg.solve(design.T @ design + np.diag([0, 1, 1, 3, 3]), design.T @ values)
            ahead, behind = np.isfinite(both[np.flatnonzero(seen)[-90:]]).mean(axis=0) > 0.5
            spread = max(float((values - design @ weights).std()), 0.1 * float(values.std()))
            found[name] = Normal(skewed, tuple(weights.tolist()), spread, (bool(ahead), bool(behind)))
    return found


def terms_of(known: Known, first: int, normals: Mapping[str, Normal]) -> dict[str, Floats]:
    """Each term's value on each day. Those that are 0 throughout are left out."""
    days, terms = len(known.holidays) - 2, dict[str, Floats]()
    for at, names in ((at, names) for at, names in enumerate(known.holidays) if names):
        for kind, ahead in _AROUND.items():
            for term in (kind, *(f"{kind}:{name}" for name in names)) if 0 <= at - 1 - ahead < days else ():
                terms.setdefault(term, np.zeros(days))[at - 1 - ahead] = 1
    for name in sorted(normals.keys() & known.covariates.keys()):
        ahead_of_it, by_its_end = np.array(known.covariates[name], dtype=float).T
        terms[f"covariate:day:{name}"] = normals[name].anomalies(ahead_of_it[1:], first)
        terms[f"covariate:before:{name}"] = normals[name].anomalies(by_its_end[:-1], first - 1)
    return {name: terms[name] for name in sorted(terms) if terms[name].any()}


def spread_of(term: str) -> float:
    """Of its weight, beforehand."""
    kind, _, name = term.partition(":")
    return _SPREADS["named" if name and kind != "covariate" else kind]


def missing_today(known: Known, normals: Mapping[str, Normal]) -> tuple[str, ...]:
    """Covariates that are usually known by now, for the first day of `known`, and are not."""
    found = []
    for name, normal in sorted(normals.items()):
        (_, yesterday), (today, _), *_ = known.covariates[name]
        found += [name] * (today is None if normal.usually[0] else yesterday is None)
    return tuple(found)


def phrases(known: Known, terms: Mapping[str, Floats], effects: Mapping[str, float]) -> list[tuple[float, str]]:
    """For its first day: what each group of terms adds to the log rate, and its name for people."""
    added = {term: float(values[0]) * effects.get(term, 0) for term, values in terms.items()}
    found = []
    for kind, words in (("holiday", "{}"), ("eve", "the eve of {}"), ("after", "the day after {}")):
        if names := known.holidays[1 + _AROUND[kind]]:
            found.append((sum(added[term] for term in added if term.split(":")[0] == kind), words.format(names[0])))
    for name in known.covariates:
        own = [term for term in (f"covariate:day:{name}", f"covariate:before:{name}") if added.get(term)]
        if own:
            pair = next(
                (two for one, two in _WORDS.items() if re.search(one, name, re.I)), (f"high {name}", f"low {name}")
            )
            main = max(own, key=lambda term: abs(added[term]))
            words = pair[bool(terms[main][0] < 0)] + " yesterday" * main.startswith("covariate:before:")
            found.append((sum(added[term] for term in own), words))
    return found


def in_words(found: Sequence[tuple[float, str]], least: float = 0.04) -> str:
    """Those that move the rate by about `least` or more, the most first."""
    words = [words for size, words in sorted(found, key=lambda one: -abs(one[0])) if abs(size) >= least][:4]
    return ", ".join([*words[:-1], f"and {words[-1]}"]) if len(words) > 2 else " and ".join(words) or "nothing unusual"
