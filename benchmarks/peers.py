"""The models' speed, each beside a peer in the same run. Needs the `bench` extra."""

import resource
import subprocess
import sys
import warnings
from datetime import date
from pathlib import Path

import numpy as np
from aftershock.models import attribution, etas, hawkes, in_space, tail
from aftershock.service.analysis.replay import Replay
from aftershock.service.files import ReadOptions, read_events
from aftershock.service.settings import Settings
from common import data, main, timed
from scipy.optimize import minimize

GRID = etas.Grid(10, 10, 0.05, 0.05, 30, 30)
QUAKES = etas.Model.uniform(etas.Params(mu=1.5, k=0.04, c=0.05, p=1.3, alpha=1, d=1, q=1.8, gamma=0.4), GRID)


def hawkes_fit():
    from intensify import ExponentialKernel, Hawkes

    end = 5e7
    times = hawkes.simulate(hawkes.PRIOR, end=end, seed=1)
    ours, seconds = timed(lambda: hawkes.fit(times, start=0, end=end), 3)
    _, theirs = timed(lambda: Hawkes(mu=0.02, kernel=ExponentialKernel(alpha=0.3, beta=1.0)).fit(times, T=end), 2)
    start = np.log([ours.params.mu, ours.params.alpha, ours.params.omega]) + 0.002

    def cost(point):
        return -hawkes.log_likelihood(hawkes.Params(*np.exp(point)), times, start=0, end=end)

    simplex = start + 0.005 * np.vstack((np.zeros(3), np.eye(3)))
    best = -minimize(
        cost, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-5, "initial_simplex": simplex}
    ).fun
    print(
        f"Hawkes, {len(times):,} events: {seconds:.3f} s; intensify {theirs:.2f} s; "
        f"{theirs / seconds:.1f} times as fast."
    )
    print(f"A derivative-free search finds {best - ours.loglik:.6f} more log-likelihood.")


def estimate_and_score():
    for end in (500, 12_500, 50_000):
        network, _ = attribution.simulate([hawkes.PRIOR] * 100, end=end, hidden=0.15, seed=1)
        _, paper = timed(lambda network=network: attribution.estimate_and_score(network, rounds=10))
        _, ours = timed(
            lambda network=network: attribution.posterior(attribution.fit(network).params, network, sweeps=25)
        )
        if end > 500:  # The first size only loads the compiled code.
            events = len(network.rows) + len(network.unsolved)
            print(
                f"100 rivalries, {events:,} events: ten rounds of Estimate & Score {paper:.1f} s; "
                f"the default {ours:.1f} s."
            )


def tail_fit():
    import powerlaw

    everything = np.loadtxt(data("rand_mipt.tsv"), skiprows=1, usecols=2)
    sizes, rng = tail.Sizes.of(everything), np.random.default_rng(1)
    _, seconds = timed(lambda: list(tail.bootstrap([sizes], replicates=2000, seed=1, models=["powerlaw"])), 3)
    with warnings.catch_warnings(action="ignore"):
        _, theirs = timed(lambda: powerlaw.Fit(everything, discrete=True, verbose=0).alpha, 3)
        same, gap, samples = 0, 0.0, [everything, *(rng.choice(everything, len(everything)) for _ in range(19))]
        for sample in samples:
            ours, exact = (
                tail.fit(tail.Sizes.of(sample)).params,
                powerlaw.Fit(sample, discrete=True, estimate_discrete=False, verbose=0),
            )
            same += ours.xmin == exact.xmin
            gap = max(gap, abs(ours.alpha - exact.alpha) * (ours.xmin == exact.xmin))
            if sample is everything:
                print(
                    f"On the data itself: x_min {ours.xmin:g} and {exact.xmin:g}; "
                    f"exponent {ours.alpha:.4f} and {exact.alpha:.4f}."
                )
    print(
        f"A replicate: {seconds / 2000 * 1e6:.0f} µs; powerlaw.Fit {theirs * 1e3:.0f} ms; "
        f"{theirs / seconds * 2000:.0f} times as fast."
    )
    print(f"The same x_min as its exact mode on {same} of {len(samples)} samples, with exponents within {gap:.4f}.")


def all_pairs_fit(catalogue):
    """The same likelihood as plain NumPy over all pairs, with SciPy's finite-difference gradient."""
    times, sizes, places = (
        catalogue.times,
        catalogue.magnitudes - catalogue.magnitudes.min(),
        in_space(catalogue.lat, catalogue.lon),
    )
    child, parent = np.tril_indices(len(times), -1)
    lags, squares = times[child] - times[parent], ((places[child] - places[parent]) ** 2).sum(axis=1)
    bearings, (y, x) = (
        (np.arange(32) + 0.5) * np.pi / 16,
        (offset[:, None] for offset in GRID.offsets(catalogue.lat, catalogue.lon)),
    )
    north, east = np.cos(bearings) / GRID.cell_km, np.sin(bearings) / GRID.km_per_column(catalogue.lat)[:, None]
    edges = np.minimum((GRID.rows * (north > 0) - y) / north, (GRID.columns * (east > 0) - x) / east) ** 2

    def cost(point):
        (mu, k, c, d), (p, alpha, q, gamma) = np.exp(point[:4]), point[4:]
        size, spread = k * np.exp(alpha * sizes), (d * np.exp(gamma * sizes)) ** 2
        mass = np.pi * spread ** (1 - q) / (q - 1) * (1 - (1 + edges / spread[:, None]) ** (1 - q)).mean(axis=1)
        parts = (size / mass)[parent] * (lags + c) ** -p * (squares + spread[parent]) ** -q
        expected = mu * catalogue.end + size @ (c ** (1 - p) - (catalogue.end - times + c) ** (1 - p)) / (p - 1)
        return expected - np.log(mu / GRID.areas().sum() + np.bincount(child, parts, len(times))).sum()

    start, limits = [0.5, -4, -3, 0.6, 1.2, 0.7, 1.6, 0.2], [(-9, 5)] * 4 + [(1.001, 4), (0, 4), (1.01, 6), (0, 2)]
    return -minimize(cost, start, method="L-BFGS-B", bounds=limits, options={"ftol": 1e-7}).fun


def etas_fit():
    catalogue = etas.simulate(QUAKES, end=930, seed=1)
    ours, seconds = timed(lambda: etas.fit(catalogue, background=QUAKES.background), 2)
    loglik, theirs = timed(lambda: all_pairs_fit(catalogue))
    print(
        f"ETAS, {len(catalogue.times):,} events: {seconds:.2f} s; NumPy {theirs:.1f} s; "
        f"{theirs / seconds:.0f} times as fast."
    )
    print(f"Log-likelihoods: {ours.loglik:.3f} and {loglik:.3f}.")


def etas_memory():
    code = "from peers import *; c = etas.simulate(QUAKES, end=9000, seed=1); "
    code += "print(len(c.times), 'events;', etas.fit(c).converged)"
    _, seconds = timed(lambda: subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True))
    print(f"{seconds:.0f} s, and {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB at the most.")


def replay():
    def run(last):
        file = read_events(data("nypd_shootings.csv"), ReadOptions(last=last), Settings(), print)
        return len(file.records), timed(
            lambda: [[one.encode() for one in output.messages] and 0 for output in Replay(file, Settings())]
        )[1]

    run(date(2006, 8, 1))
    (few, short), (many, long) = run(date(2007, 5, 26)), run(date(2019, 12, 31))
    print(
        f"Replay of NYPD: {many:,} events in {long:.1f} s; "
        f"a tenth of the days, {few:,} events, in {short:.1f} s; {long / short:.1f} times."
    )


if __name__ == "__main__":
    main(hawkes_fit, estimate_and_score, tail_fit, etas_fit, etas_memory, replay)
