"""How well scores name the true rivalry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import scoring
from .._fitting import Floats


@dataclass(frozen=True)
class Accuracy:
    """`confidence` is the mean of the best score, to set beside `top_1`. `calibration` bins the same two."""

    events: int
    top_1: float
    top_2: float
    top_3: float
    log_loss: float
    confidence: float
    calibration: list[scoring.Bin]


def accuracy(chances: Floats, truth: ArrayLike) -> Accuracy:
    """`truth` is a column for each row. A tie shares its places, and a chance counts as at least 1e-12."""
    given = chances[np.arange(len(chances)), np.asarray(truth)][:, None]
    ahead, tied = (chances > given).sum(axis=1), (chances == given).sum(axis=1)
    within = [np.clip((places - ahead) / tied, 0, 1) * (given[:, 0] > 0) for places in (1, 2, 3)]
    best = chances.max(axis=1)
    top_1, top_2, top_3 = (float(share.mean()) for share in within)
    log_loss = float(-np.log(np.maximum(given, 1e-12)).mean())
    return Accuracy(
        len(chances), top_1, top_2, top_3, log_loss, float(best.mean()), scoring.reliability(best, within[0], 5)
    )
