import csv
import math
from dataclasses import asdict, replace

import numpy as np
import pytest
from aftershock.models import etas, in_space
from scipy import stats

GRID = etas.Grid(10, 10, 0.05, 0.05, 30, 30)
TRUTH = etas.Model.uniform(etas.Params(mu=1.5, k=0.04, c=0.05, p=1.3, alpha=1, d=1, q=1.8, gamma=0.4), GRID)


def on_a_fine_mesh(model, lat, lon, magnitude, fineness=12):
    """A parent's kernel at the middle of many small cells, normalised by their sum; and that sum."""
    fine = etas.Grid(10, 10, 0.05 / fineness, 0.05 / fineness, 30 * fineness, 30 * fineness)
    south, west = fine.corner(np.arange(fine.size))
    km = np.linalg.norm(in_space(south + fine.height / 2, west + fine.width / 2) - in_space(lat, lon), axis=1)
    mass = (km**2 + model.reach_km(magnitude) ** 2) ** -model.params.q * fine.areas()
    return (mass / mass.sum()).reshape(30, fineness, 30, fineness).sum(axis=(1, 3)).ravel(), mass.sum()


def test_the_likelihood_is_the_definition():
    model, catalogue = replace(TRUTH, params=replace(TRUTH.params, d=6)), etas.simulate(TRUTH, end=15, start=3, seed=1)
    params, times, places = model.params, catalogue.times, in_space(catalogue.lat, catalogue.lon)
    totals = [
        on_a_fine_mesh(model, *event, 6)[1]
        for event in zip(catalogue.lat, catalogue.lon, catalogue.magnitudes, strict=True)
    ]
    sizes, intensities = params.k * np.exp(params.alpha * catalogue.magnitudes), []
    for j in np.flatnonzero(times >= 3):
        spatial = (
            np.sum((places[:j] - places[j]) ** 2, axis=1) + model.reach_km(catalogue.magnitudes[:j]) ** 2
        ) ** -params.q
        triggered = sizes[:j] * (times[j] - times[:j] + params.c) ** -params.p * spatial / totals[:j]
        intensities.append(params.mu / GRID.areas().sum() + triggered.sum())
    assert etas.intensity(model, catalogue) == pytest.approx(intensities, rel=0.01)
    expected = (
        12 * params.mu + sizes @ ((np.maximum(3 - times, 0) + params.c) ** -0.3 - (15 - times + params.c) ** -0.3) / 0.3
    )
    assert etas.log_likelihood(model, catalogue) == pytest.approx(np.log(intensities).sum() - expected, abs=0.05)


def test_miyagi_has_the_reference_values(data):
    with (data / "quakes_miyagi.csv").open() as file:
        rows = [
            (float(row["time"]), float(row["magnitude"]))
            for row in csv.DictReader(file)
            if float(row["magnitude"]) >= 2.5
        ]
    catalogue = etas.Catalogue.of(*np.transpose(rows), start=0.01, end=7)
    manual = etas.Model(etas.Params(mu=0, k=63.348, c=0.038209, p=1.0169, alpha=2.6423), etas.Magnitudes(m0=6.2))
    assert etas.log_likelihood(manual, catalogue) == pytest.approx(1700.4518, abs=1e-3)
    fit = etas.fit(catalogue, background=False, tolerance=1e-5)
    found = fit.params.params
    assert fit.loglik == pytest.approx(1700.4518, abs=1e-3)
    assert (fit.params.productivity(6.2), found.c, found.alpha, found.p) == pytest.approx(
        (63.348, 0.038209, 2.6423, 1.0169), rel=0.003
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_recovers_a_simulation_and_passes_the_checks(seed):
    south, west = GRID.corner(np.arange(GRID.size))
    hill = 0.1 + seed * np.exp(-((south - 10.5) ** 2 + (west - 11) ** 2) / 0.08)
    truth = replace(TRUTH, background=tuple(hill / hill.sum()))
    catalogue = etas.simulate(truth, end=1250, start=100, seed=seed)
    fit = etas.fit(catalogue)
    assert (3500 < len(catalogue.times) < 4500, fit.converged, fit.at_bound) == (True, True, ())
    assert fit.params.branching_ratio() == pytest.approx(truth.branching_ratio(), abs=0.08)
    assert asdict(fit.params.params) | {"c": 0.05} == pytest.approx(asdict(truth.params), rel=0.25)
    checks = etas.checks(fit.params, catalogue, catalogues=100)
    assert min(checks.ks_p_value, checks.runs_p_value, checks.p_more, 1 - checks.p_more) > 0.01
    assert all(expected == pytest.approx(observed, rel=0.01) for expected, observed in checks.counts.values())


def test_the_default_ends_at_the_exact_maximum_and_annealing_reaches_it():
    catalogue = etas.simulate(TRUTH, end=70, seed=1)
    fit = etas.fit(catalogue, background=TRUTH.background, tolerance=1e-4)
    for name, value in asdict(fit.params.params).items():
        for factor in (0.99, 1.01):
            nearby = replace(fit.params, params=replace(fit.params.params, **{name: value * factor}))
            assert etas.log_likelihood(nearby, catalogue) < fit.loglik
    assert max(etas.anneal(catalogue, fit.params, seed=seed).loglik for seed in range(2)) == pytest.approx(
        fit.loglik, abs=0.02
    )


def test_the_checks_reject_a_model_without_triggering():
    catalogue = etas.simulate(TRUTH, end=300, seed=2)
    poisson = replace(TRUTH, params=replace(TRUTH.params, k=0, mu=len(catalogue.times) / 300))
    assert etas.checks(poisson, catalogue, catalogues=20).ks_p_value < 0.001


def test_tied_dates_and_places_leave_the_fit_sane():
    fine = etas.simulate(TRUTH, end=600, seed=3)
    lat, lon = (np.round(degrees / 0.02) * 0.02 for degrees in (fine.lat, fine.lon))
    fit = etas.fit(
        etas.Catalogue.of(
            np.floor(fine.times)[::-1] - 9000, fine.magnitudes[::-1], lat[::-1], lon[::-1], start=-9000, end=-8400
        )
    )
    assert fit.converged
    assert (fit.params.params.c >= 0.5, fit.params.params.d > 1) == (True, True)
    assert fit.params.branching_ratio() == pytest.approx(TRUTH.branching_ratio(), abs=0.15)


def test_the_branching_ratio_is_the_mean_number_of_offspring():
    beta, span, params = 2.3, 3, TRUTH.params
    formula = (
        params.k
        * params.c**-0.3
        / 0.3
        * beta
        / (beta - 1)
        * (1 - math.exp(-(beta - 1) * span))
        / (1 - math.exp(-beta * span))
    )
    assert TRUTH.branching_ratio() == pytest.approx(formula)
    drawn = TRUTH.magnitudes.draw(200_000, np.random.default_rng(0))
    assert etas.Magnitudes.fitted(drawn).beta == pytest.approx(2.3, rel=0.02)
    assert np.mean(drawn >= 1) == pytest.approx(TRUTH.magnitudes.beyond(1), rel=0.02)


@pytest.mark.parametrize("q", [1.1, 1.8, 5])
def test_the_kernel_in_each_cell_is_its_integral(q):
    model = replace(TRUTH, params=replace(TRUTH.params, mu=0, d=4, q=q))
    counts = etas.direct_counts(model, np.array([[-1, 1.0, 10.13, 10.71]]), 0, [7])[0]
    assert counts.sum() == pytest.approx(0.04 * math.e * (1.05**-0.3 - 8.05**-0.3) / 0.3)
    assert np.abs(counts / counts.sum() - on_a_fine_mesh(model, 10.13, 10.71, 1.0)[0]).sum() < 0.05


def test_the_forecast_is_calibrated_against_catalogues_that_go_on():
    grid = etas.Grid(10, 10, 0.05, 0.05, 6, 6)
    model = etas.Model.uniform(TRUTH.params, grid)
    whole, stated, seen = etas.simulate(model, end=1400, seed=5), [], []
    rows = np.column_stack((whole.times, whole.magnitudes, whole.lat, whole.lon))
    for now in range(200, 1390, 7):
        outlook, later = (
            etas.forecast(model, rows[whole.times < now], now, [7], 0.5, catalogues=200, seed=now),
            rows[(whole.times >= now) & (whole.times < now + 7)],
        )
        cells = grid.cell_of(later[:, 2], later[:, 3])
        counts, large = np.bincount(cells, minlength=36), np.bincount(cells[later[:, 1] >= 0.5], minlength=36)
        stated.append([outlook.mean[0], outlook.p_event[0], outlook.p_large[0], outlook.median[0] > 0])
        seen.append([counts, counts > 0, large > 0, outlook.p_event[0] > 0.5])
    assert np.mean(stated, axis=(0, 2)) == pytest.approx(np.mean(seen, axis=(0, 2)), rel=0.1)
    assert (
        stats.spearmanr(np.array(stated)[:, 0].ravel(), np.array(seen)[:, 0].ravel(), alternative="greater").pvalue
        < 0.001
    )


def test_an_explosive_simulation_is_capped_and_says_so():
    explosive = replace(TRUTH, params=replace(TRUTH.params, k=0.3))
    assert etas.forecast(explosive, np.empty((0, 4)), 0, [30], 1, catalogues=20).capped
    assert not etas.forecast(TRUTH, np.empty((0, 4)), 0, [30], 1, catalogues=20).capped
    with pytest.raises(ValueError, match="explosive"):
        etas.simulate(explosive, end=100, seed=0)


def test_a_stray_does_not_stretch_the_grid_and_the_date_line_does_not_split_it():
    rng = np.random.default_rng(1)
    lat, lon = rng.uniform(-17, -16.7, 200), (rng.uniform(179.85, 180.15, 200) + 180) % 360 - 180
    grid = etas.Grid.around([*lat, -22, 0], [*lon, 179, 0])
    assert grid.cell_km == pytest.approx(0.83, abs=0.03)
    assert grid.cell_of(lat, lon).min() >= 0
    assert grid.cell_of([-22, 0], [179, 0]).tolist() == [-1, -1]


def test_a_point_on_an_edge_is_in_one_cell_and_no_cell_has_rate_zero():
    assert GRID.cell_of([10, 10.05, 10.15, 11.5, 11.51], [10, 10.05, 10.35, 11.5, 11]).tolist() == [0, 31, 97, 899, -1]
    corner = etas.Catalogue.of(
        range(50), np.zeros(50), np.full(50, 10.01), np.full(50, 10.01), start=0, end=50, grid=GRID
    )
    assert etas.direct_counts(etas.fit(corner).params, np.empty((0, 4)), 50, [1]).min() > 0


@pytest.mark.parametrize(("times", "cause"), [([], "two events"), ([1], "two events"), ([1, math.nan], "finite")])
def test_a_catalogue_that_cannot_be_fitted_is_refused(times, cause):
    with pytest.raises(ValueError, match=cause):
        etas.Catalogue.of(times, np.zeros(len(times)), start=0, end=5)
