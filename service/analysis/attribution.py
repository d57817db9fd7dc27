"""Attribution over a whole file, and its check against labels that are hidden for the purpose."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ...models import attribution
from ...state.days import SECONDS_PER_DAY, start_of
from ...state.incident import Incident
from ..contract.messages import Attribution
from ..errors import UserError
from ..files import EventFile
from ..live.attribution import cases
from ..settings import Settings

DEFAULT_SCORE = "posterior"
SCORES = (DEFAULT_SCORE, *attribution.SCORES)

Events = Sequence[tuple[str, Incident]]


class Investigation:
    """One region's events as a network, with all of them as evidence."""

    def __init__(self, file: EventFile, region: str, events: Events, settings: Settings) -> None:
        assert file.first is not None and file.last is not None
        self._region, self._settings = region, settings
        solved: dict[tuple[str, ...], list[tuple[str, Incident]]] = {pair: [] for pair in settings.rivalries_of(region)}
        for key, one in events:
            if len(one.sides) == 2 and (settings.feeds_models(one)):
                solved.setdefault(one.sides, []).append((key, one))
        self.pairs, self.open = sorted(solved), [(key, one) for key, one in events if len(one.sides) < 2]
        self._ids = [[key for key, _ in solved[pair]] for pair in self.pairs]
        start, end = (start_of(day, file.zones[region]) / SECONDS_PER_DAY for day in (file.first, file.last + 1))
        allowed = cases.candidates([one.sides for _, one in self.open], self.pairs)
        rows = [[cases.row_of(one) for _, one in part] for part in (*map(solved.__getitem__, self.pairs), self.open)]
        self.network = attribution.Network.of(rows[:-1], rows[-1], allowed, start=start, end=end)

    def chances(self, score: str, seed: int) -> tuple[NDArray[np.float64], attribution.Params | None]:
        """A row for each open case, with "none of these" last; and the default score's parameters."""
        if not self.pairs or not self.open:
            return np.ones((len(self.open), len(self.pairs) + 1)), None
        if score == DEFAULT_SCORE:
            params = attribution.fit(self.network, seed=seed).params
            return attribution.posterior(params, self.network, seed=seed), params
        weights = attribution.estimate_and_score(self.network, score).weights
        return np.column_stack((weights, ~self.network.allowed.any(axis=1))), None

    def attributions(self, score: str, seed: int) -> Iterator[Attribution]:
        (table, params), solved = self.chances(score, seed), len(self.network.rows)
        for u, (key, incident) in enumerate(self.open):
            scores, p_other = cases.ranked(table[u], self.pairs, self.network.allowed[u])
            best = self.pairs.index(scores[0].sides) if scores else 0
            yield Attribution(
                region=self._region,
                event_id=key,
                event_time=datetime.fromtimestamp(incident.time, UTC),
                revision=0,
                case="open",
                known_sides=incident.sides,
                scores=scores,
                p_other=p_other,
                abstain=cases.abstains(scores, solved, self._settings.abstain_below),
                evidence=cases.clues(params, self.network, u, best, self._ids[best]) if params and scores else [],
                status="ok" if solved >= cases.WARM_EVENTS else "warming_up",
                model=score,
                parameter_version=1,
            )


def _by_region(file: EventFile) -> dict[str, list[tuple[str, Incident]]]:
    file.require_days()
    regions = defaultdict(list)
    for event, incident, _ in file.standing():
        regions[str(event.region)].append((str(event.id), incident))
    return regions


def attribute(file: EventFile, settings: Settings, score: str, seed: int) -> list[Attribution]:
    """For each event that lacks a side, in time order."""
    regions = (Investigation(file, name, events, settings) for name, events in _by_region(file).items())
    found = [one for region in regions for one in region.attributions(score, seed)]
    return sorted(found, key=lambda one: one.event_time)


def evaluate(file: EventFile, settings: Settings, share: float, scores: Sequence[str], seed: int) -> dict[str, Any]:
    """Hide both sides of a random `share` of each region's solved events, and see how each score does on them."""
    rng, rows = np.random.default_rng(seed), defaultdict[str, list[NDArray[np.float64]]](list)
    for name, events in _by_region(file).items():
        solved = [key for key, one in events if len(one.sides) == 2]
        hidden = {solved[at] for at in rng.permutation(len(solved))[: round(share * len(solved))]}
        blinded = [(key, msgspec.structs.replace(one, sides=()) if key in hidden else one) for key, one in events]
        region, truth = Investigation(file, name, blinded, settings), dict(events)
        columns = {pair: column for column, pair in enumerate(region.pairs)}
        for score in scores if hidden else ():
            for (key, _), row in zip(region.open, region.chances(score, seed)[0], strict=True):
                if key in hidden:  # The true column goes first, so that regions of any size can be stacked.
                    rows[score].append(np.roll(row, -columns.get(truth[key].sides, len(columns))))
    if not rows:
        raise UserError(f"{file.path} has too few events with both sides to hide {share:.0%} of them")
    width = max(map(len, rows[scores[0]]))
    tables = {score: np.array([np.pad(row, (0, width - len(row))) for row in found]) for score, found in rows.items()}
    return {score: attribution.accuracy(table, np.zeros(len(table), dtype=int)) for score, table in tables.items()}
