"""Where next: the space-time ETAS model that van den Hengel and Franses (2020) apply to conflict.

    λ(t, x, y) = μ u(x, y) + Σ k e^(α (m_i - m0)) (t - t_i + c)^-p C_i (r_i² + d² e^(2γ (m_i - m0)))^-q

C_i makes the last factor integrate to 1 over the grid, and so does u. Magnitudes follow Gutenberg and Richter.

>>> params = Params(mu=1, k=0.03, c=0.05, p=1.4, alpha=1, d=1, q=2, gamma=0.3)
>>> truth = Model.uniform(params, Grid(0, 0, 0.1, 0.1, 10, 10))
>>> result = fit(simulate(truth, end=500, seed=1))
>>> round(result.params.branching_ratio(), 1), round(truth.branching_ratio(), 1)
(0.4, 0.4)
"""

from ._anneal import anneal
from ._catalogue import Catalogue, Grid
from ._checks import Checks, checks
from ._fit import background_chances, fit, intensity, log_likelihood
from ._forecast import Outlook, direct_counts, forecast, simulate, triggered_shares
from ._model import Magnitudes, Model, Params

__all__ = [
    "Catalogue",
    "Checks",
    "Grid",
    "Magnitudes",
    "Model",
    "Outlook",
    "Params",
    "anneal",
    "background_chances",
    "checks",
    "direct_counts",
    "fit",
    "forecast",
    "intensity",
    "log_likelihood",
    "simulate",
    "triggered_shares",
]
