import math

import numpy as np
import pytest
from aftershock.models import clustering, density, etas, hours
from aftershock.models.density import _areas
from aftershock.models.density._kernels import WIDTHS, Layer, Sums
from aftershock.models.density._model import Bunching
from aftershock.models.density._parts import fit_pull
from scipy import ndimage, stats

GRID = etas.Grid(40, -75, 0.002, 0.002, 40, 50)
LAYERS = [Layer(3, (0.1, 0.2, 0.3, 0.25, 0.15)), Layer.plain(365, 0.75), Layer.plain(math.inf, 0)]


def scattered(rng, count, days):
    places = (40, -75) + rng.random((count, 2)) * (0.08, 0.1)
    return np.column_stack((np.sort(rng.integers(days, size=count)), rng.integers(1, 4, count), places)).astype(float)


def naive_map(layer, events, day):
    def along(offset, cells, width):
        near = np.abs(np.arange(cells) - int(offset)) <= math.ceil(3 * width)
        shares = near * (np.diff(stats.norm.cdf(np.arange(cells + 1), offset, width)) if width else 1)
        return shares / shares.sum()

    total = np.zeros((GRID.rows, GRID.columns))
    for when, count, lat, lon in events:
        for width, weight in zip(WIDTHS, layer.weights, strict=True):
            kernel = np.outer(along((lat - 40) / 0.002, 40, width), along((lon + 75) / 0.002, 50, width))
            total += weight * count * 0.5 ** ((day - when) / layer.half_life) * kernel
    return total.ravel()


def test_running_sums_are_the_naive_maps_and_order_leaves_no_trace():
    rng = np.random.default_rng(1)
    events, false = scattered(rng, 60, 100), scattered(rng, 20, 100)
    daily, shuffled = Sums(GRID, LAYERS, 0), Sums(GRID, LAYERS, 100)
    for day in range(1, 101):
        for first, stop, shares in daily.move_to(day):
            daily.add(events[(events[:, 0] >= first) & (events[:, 0] < stop)], 1, shares)
    shuffled.add(rng.permutation(np.vstack((events, false))))
    shuffled.add(false, -1)
    (maps, totals), (other, other_totals) = daily.maps(100), shuffled.maps(100)
    assert np.array_equal(maps, other)
    assert np.array_equal(totals, other_totals)
    for layer, found, total in zip(LAYERS, maps, totals, strict=True):
        assert found == pytest.approx(naive_map(layer, events, 100), abs=1e-6)
        assert found.sum() == pytest.approx(total, rel=1e-4)


def test_the_fit_finds_a_short_memory_where_there_is_one_and_none_where_there_is_not():
    rng = np.random.default_rng(2)
    spots = (40.01, -74.99) + rng.random((400, 2)) * (0.06, 0.08)
    days = np.sort(rng.integers(1000, size=1500))
    moving, settled = (
        np.column_stack((days, np.ones(1500), spots[at] + rng.normal(0, 0.001, (1500, 2))))
        for at in (days // 10, rng.integers(8, size=1500))
    )
    short, long = (sum(density.fit(one, GRID).params.weights[0][:2]) for one in (moving, settled))
    assert short > 0.7
    assert long < 0.15
    fitted, prior = density.fit(moving, GRID).params, density.Params(GRID)
    assert density.log_likelihood(fitted, moving, 500) > density.log_likelihood(prior, moving, 500)


def test_simulated_events_follow_the_map():
    history = np.array([[day, 1, 40.041, -74.949] for day in range(200)], dtype=float)
    params = density.Params(GRID)
    new = density.simulate(params, history, days=1, rate=4000, seed=1)[200:]
    own = GRID.cell_of(history[:1, 2], history[:1, 3])[0]
    share = np.mean(GRID.cell_of(new[:, 2], new[:, 3]) == own)
    assert share == pytest.approx(density.shares(params, history, 200)[0, own], abs=0.025)


def test_bunching_is_a_negative_binomial_of_batches():
    bunching, means = Bunching(batch=2, shape=1.5), np.array([0.1, 3, 40])
    batches = stats.nbinom(1.5, 1.5 / (1.5 + means / 2))
    assert bunching.chance(means) == pytest.approx(batches.sf(0))
    assert list(bunching.median(means)) == list(2 * batches.median())


def test_cells_are_as_fine_as_the_positions_and_stay_put_at_a_refit():
    rng = np.random.default_rng(3)
    lat, lon = rng.normal((40, -75), 0.02, (500, 2)).T
    fine = density.grid_for(lat, lon)
    assert fine.cell_km == pytest.approx(0.2)
    assert density.grid_for(lat.round(2), lon.round(2)).cell_km > 1
    wider = density.grid_for(np.append(lat, lat[:99] - 0.03), np.append(lon, lon[:99]), previous=fine)
    assert (rows := (fine.south - wider.south) / fine.height) == pytest.approx(round(rows))


@pytest.mark.parametrize("seed", range(20))
def test_areas_are_disjoint_and_each_outline_holds_exactly_its_cells(seed):
    heat = np.random.default_rng(seed).random(GRID.size) ** (1 + seed)
    areas = _areas.choose({int(cell): heat[cell] for cell in np.argsort(-heat)[:900]}, GRID.columns, 10)
    assert len(areas) == 10
    assert len(frozenset().union(*areas)) == sum(map(len, areas))
    for area in areas:
        x, y = ((np.array(_areas.outline(area, GRID)) - (-75, 40)) / 0.002).T
        assert (x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2 == pytest.approx(len(area))


def test_an_area_grows_by_its_hottest_neighbour_and_its_holes_are_filled():
    rng, holes = np.random.default_rng(1), 0
    for _ in range(2000):
        heat = rng.uniform(0.4, 1, (7, 7)) * (rng.random((7, 7)) < 0.75)
        heat[3, 3], heat[2, 3], area = 1, 0.2, np.arange(49).reshape(7, 7) == 24
        while area.sum() < 9 and (edge := heat * (ndimage.binary_dilation(area) & ~area)).max() >= 0.3:
            area.flat[edge.argmax()] = True
        filled = ndimage.binary_fill_holes(area)
        holes += filled.sum() > area.sum()
        assert _areas._grown(24, dict(enumerate(heat.ravel().tolist())), (), 7) == set(np.flatnonzero(filled))
    assert holes > 10


def test_an_area_in_use_gives_way_only_to_a_clearly_hotter_one():
    def chosen(rival):
        return _areas.choose({700: rival, 100: 1.0}, 50, 1, [frozenset([100])])

    assert (chosen(1.1), chosen(1.3)) == ([{100}], [{700}])


def test_shifts_get_their_own_places_only_where_they_differ():
    rng = np.random.default_rng(4)
    north = rng.random(600) < 0.5
    events = np.column_stack((np.arange(600), np.ones(600), 40.02 + 0.04 * north, np.full(600, -74.95)))
    assert fit_pull(events, np.column_stack((north, ~north)).astype(float), GRID) is not None
    assert fit_pull(events, np.eye(2)[rng.integers(2, size=600)], GRID) is None


def test_the_near_repeat_table_counts_pairs_and_finds_only_planted_repeats():
    rng = np.random.default_rng(5)
    days, _, lat, lon = scattered(rng, 600, 1000).T
    apart = 111.2 * np.hypot(lat[:, None] - lat, (lon[:, None] - lon) * math.cos(math.radians(40.04)))
    (row,) = clustering.near_repeats(days, lat, lon, km=[1], within_days=[7])
    lags = days[:, None] - days
    assert row.pairs == pytest.approx(np.sum((apart <= 1) & (lags >= 1) & (lags <= 7)), abs=1)
    assert row.p_value > 0.05
    more = np.append(days, days[::5] + 2), np.append(lat, lat[::5] + 0.0005), np.append(lon, lon[::5])
    same_day, week = clustering.near_repeats(*more, km=[0.2], within_days=[0, 7])
    assert (week.ratio > 5, week.p_value, same_day.p_value > 0.05) == (True, 0.005, True)


def test_the_hour_profile_recovers_a_known_one_and_a_thin_one_borrows():
    wave = 1 + 0.8 * np.cos(2 * np.pi * (np.arange(24) - 23) / 24)
    truth = hours.Params(np.tile(wave / wave.sum(), (7, 1)))
    assert hours.fit(hours.simulate(truth, each_day=3000, seed=1)).params.shares == pytest.approx(
        truth.shares, abs=0.01
    )
    few, test = (hours.simulate(truth, each_day=count, seed=2) for count in (2, 500))
    alone, borrowed = (hours.log_likelihood(hours.fit(few, wider).params, test) for wider in (None, truth))
    assert borrowed > alone
