import numpy as np
import pytest
from aftershock.service.contract.gazetteer import Gazetteer, inside
from aftershock.service.settings import Settings


def named(name, kind, coordinates):
    return {"properties": {"name": name}, "geometry": {"type": kind, "coordinates": coordinates}}


def square(low, high):
    return [[low, low], [high, low], [high, high], [low, high], [low, low]]


def test_a_near_point_or_street_comes_first_and_then_the_smallest_polygon():
    places = Gazetteer(
        [
            named("City", "Polygon", [square(0, 1)]),
            named("Park", "MultiPolygon", [[square(0.1, 0.4), square(0.2, 0.3)]]),
            named("Long  Street", "LineString", [[0.5, 0], [0.5, 1]]),
            named("Station", "Point", [0.503, 0.7]),
            {"properties": None, "geometry": None},
        ]
    )
    asked = (0.15, 0.15), (0.25, 0.25), (0.3, 0.502), (0.7, 0.502), (2, 2)
    assert [places.name_of(*one, 0.5) for one in asked] == ["Park", "City", "Long Street", "Station", None]


@pytest.mark.parametrize("seed", range(5))
def test_a_point_is_inside_a_ring_that_winds_round_it(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(0.2, 1, 30) * np.exp(1j * np.sort(rng.uniform(0, 2 * np.pi, 30)))
    ring, points = np.append(corners, corners[0]), rng.uniform(-1, 1, 500) + 1j * rng.uniform(-1, 1, 500)
    points[:30] = points[:30].real + 1j * corners.imag  # Level with a corner.
    seen = ring[:, None] - points
    winds = np.abs(np.angle(seen[1:] / seen[:-1]).sum(axis=0)) > 1
    assert (inside([np.column_stack((ring.real, ring.imag))], points.imag, points.real) == winds).all()
    assert 50 < winds.sum() < 450


@pytest.mark.parametrize("text", ["", "[]", '{"features": [1]}', '{"features": []}', "[" * 100_000], ids=len)
def test_a_places_file_that_names_nothing_is_refused(tmp_path, text):
    (path := tmp_path / "places.json").write_text(text)
    with pytest.raises(ValueError, match="places_file"):
        Settings(places_file=str(path))
