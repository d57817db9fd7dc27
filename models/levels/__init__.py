"""Counts over the coming days, from levels that move every day.

A level is the faded count over the faded seasonal expectation. Five half-lives give five forecasts for each horizon,
and they are mixed by how well each has done at that horizon of late.

>>> surge = [2] * 300 + [8] * 30
>>> params = fit([Series(surge)]).params
>>> week = params.totals(levels_after(Series(surge)), [1] * 180)[7]
>>> 35 < week.m < 56
True
"""

from ._levels import HORIZONS, REMEMBERED_DAYS, Params, Series, faded, fit, levels_after, levels_from

__all__ = ["HORIZONS", "REMEMBERED_DAYS", "Params", "Series", "faded", "fit", "levels_after", "levels_from"]
