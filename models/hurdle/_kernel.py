"""The shifted negative binomial decay function, equation 5. It is geometric at r = 1, and Poisson at r = ∞."""

import math

import numpy as np
from scipy.special import betainc, gammainc

from .._fitting import Floats, require_above


def kernel(mu: float, r: float, length: int) -> Floats:
    """g(1), ..., g(length), for mean `mu` > 1 and size `r` > 0."""
    require_above("mu", mu, 1)
    require_above("r", min(r, 1), 0)
    k, m = np.arange(1, length, dtype=float), mu - 1
    log_first = -m if r == math.inf else -r * math.log1p(m / r)
    ratios = m / k * (1 + (k - 1) / r) / (1 + m / r)  # g(u + 1) / g(u).
    return np.asarray(np.exp(log_first + np.concatenate(([0.0], np.log(ratios).cumsum()))))


def log_kernel_slopes(mu: float, r: float, length: int) -> tuple[Floats, Floats]:
    """The derivatives of log g(1..length) by log(mu - 1) and by log r."""
    k, m = np.arange(length, dtype=float), mu - 1
    if r == math.inf:
        return k - m, np.zeros(length)
    digamma_gap = np.concatenate(([0.0], np.cumsum(1 / (r + k[:-1]))))
    share = (r + k) / (m + r)
    return k - m * share, r * (digamma_gap - math.log1p(m / r) + 1 - share)


def kernel_length(mu: float, r: float, tail: float) -> int:
    """The fewest days that leave at most `tail` of the kernel's mass beyond them."""
    require_above("tail", tail, 0)
    short, long = 0, 1

    def too_short(days: int) -> bool:
        beyond = gammainc(days, mu - 1) if r == math.inf else betainc(days, r, (mu - 1) / (mu - 1 + r))
        return bool(beyond > tail)

    while too_short(long):
        short, long = long, 2 * long
    while long - short > 1:
        middle = (short + long) // 2
        short, long = (middle, long) if too_short(middle) else (short, middle)
    return long
