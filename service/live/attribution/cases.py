"""From incidents to a rivalry network, and from its posterior to attribution messages. Live and offline share this."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....models import attribution
from ....models._sphere import point_in_space
from ....state.days import SECONDS_PER_DAY
from ....state.incident import Incident
from ....state.rivalries import Pair
from ...contract.messages import Clue, Score

LISTED_SCORES = 100
WARM_EVENTS = 20

_NOWHERE = (math.nan,) * 3


def place_of(incident: Incident) -> Sequence[float]:
    return point_in_space(*place) if (place := incident.place()) else _NOWHERE


def row_of(incident: Incident) -> list[float]:
    return [incident.time / SECONDS_PER_DAY, *place_of(incident)]


def candidates(known: Sequence[tuple[str, ...]], pairs: Sequence[Pair]) -> NDArray[np.bool_]:
    """For each event's known sides, the rivalries that it could belong to."""
    rows = {sides: [not sides or sides[0] in pair for pair in pairs] for sides in set(known)}
    return np.array([rows[sides] for sides in known], dtype=bool).reshape(len(known), len(pairs))


def ranked(
    chances: NDArray[np.float64], pairs: Sequence[Pair], allowed: NDArray[np.bool_]
) -> tuple[list[Score], float]:
    """The scores, best first, and the probability that they leave over."""
    scores = [Score(pair, p) for pair, p, possible in zip(pairs, chances.tolist(), allowed, strict=False) if possible]
    scores = sorted(scores, key=lambda score: -score.p)[:LISTED_SCORES]
    return scores, max(1 - math.fsum(score.p for score in scores), 0)


def clues(
    params: attribution.Params, network: attribution.Network, unsolved: int, rivalry: int, ids: Sequence[str]
) -> list[Clue]:
    """`ids` are those of the rivalry's solved events in `network`."""
    found, event = [], network.unsolved[unsolved]
    for index, factor in attribution.evidence(params, network, unsolved, rivalry):
        days, *offset = (network.solved[rivalry][index] - event).tolist()
        km = math.hypot(*offset)
        found.append(Clue(ids[index], round(days, 3), None if math.isnan(km) else round(km, 3), factor))
    return found


def abstains(scores: Sequence[Score], solved_events: int, threshold: float) -> bool:
    return solved_events < WARM_EVENTS or not scores or scores[0].p < threshold
