"""Tesseroids against the analytic shell, exact values, prisms and finite differences."""

import numpy as np
import pytest
from gravity_cases import TEN_FIELDS, TENSOR, VECTOR, G, R
from numpy.testing import assert_allclose

from benchmarks._cases import cell_bounds, error
from gravmpi import (
    GravityOperator,
    InputError,
    Quadrature,
    SphericalMesh,
    point_gravity,
    prism_gravity,
    relief_gravity,
    tesseroid_gravity,
)

PLACES = ([10.3, 180, -180, 0, 77, 3, 30], [20.7, 0, -45, 90, -90, 89.9999, 15])
BODY = [10, 11.2, 40, 41.2, R - 32.5e3, R - 5e3]


def shell(field, up, radius=R, thickness=1e3, density=2670):
    """The fields of the shell below `radius`, above it and within its rock."""
    r = radius + up
    mass = G * density * 4 / 3 * np.pi * (min(r, radius) ** 3 - (radius - thickness) ** 3)
    rock = 4 * np.pi * G * density * (up < 0)
    return {
        "potential": mass / r + rock / 2 * (radius**2 - r**2),
        "g_z": 1e5 * mass / r**2,
        "g_zz": 1e9 * (2 * mass / r**3 - rock),
        "g_ee": -1e9 * mass / r**3,
    }[field]


def global_mesh(step, radius=R, layers=1):
    axes = np.arange(-180, 181, step), np.arange(-90, 91, step), np.linspace(-1e3, 0, layers + 1)
    return SphericalMesh(*axes, radius=radius)


def test_the_analytic_shell_has_the_known_values():
    found = [shell("g_z", 0), shell("potential", 1e3), shell("g_zz", 1e3), shell("g_z", 260e3)]
    assert_allclose(found, [223.9023645, 14262.58097, 0.7025489423, 206.6882719], rtol=1e-9)


@pytest.mark.parametrize("field", ["potential", "g_z", "g_zz", "g_ee"])
@pytest.mark.parametrize("up", [-900, -500, 0, 1, 30, 1e3, 260e3])
def test_shell_of_free_tesseroids(field, up):
    for tesseroids in ([-180, 180, -90, 90, R - 1e3, R], cell_bounds(global_mesh(30))):
        found = tesseroid_gravity((*PLACES, R + up), tesseroids, 2670, field)
        assert_allclose(found, shell(field, up), rtol=1e-4, atol=1e-4 * (field == "g_z"))


@pytest.mark.parametrize("field", ["potential", "g_z", "g_zz"])
@pytest.mark.parametrize("radius", [R, 1737.4e3])
def test_shell_through_the_tree(field, radius):
    mesh, heights = global_mesh(5, radius, layers=2), [-250, 0, 1, 1e3, 260e3]
    stations = (*PLACES, np.array(heights)[:, None])
    found = GravityOperator(mesh, stations, field).forward(np.full(mesh.shape, 2670))
    assert_allclose(found.T, [[shell(field, up, radius) for up in heights]] * 7, rtol=1e-4)


def test_a_relief_around_the_globe_is_a_shell():
    longitude, latitude = np.arange(-180, 181, 20), np.arange(-90, 91, 20)
    found = relief_gravity((*PLACES, 1e3), longitude, latitude, np.full((10, 19), 1e3), 2670, radius=R - 1e3)
    assert_allclose(found, 223.9023645, rtol=1e-5)


@pytest.mark.parametrize("cells", [1, 18])
def test_a_band_around_the_globe(cells):
    edges = np.linspace(-180, 180, cells + 1)
    band = [[west, west + 360 / cells, -35, 15, R - 30e3, R] for west in edges[:-1]]
    assert_allclose(tesseroid_gravity((0, 0, R + 1e5), band, 100, "g_z"), 181.02423, rtol=1e-6)
    assert_allclose(tesseroid_gravity((0, 0, R + 1e5), band, 100, "g_zz"), 0.8319386, rtol=1e-6)


@pytest.mark.parametrize("longitudes", [(175, 185), (175, -175), (-185, -175)])
def test_across_the_date_line(longitudes):
    found = tesseroid_gravity(
        ([180, -180], 0, R + 1e5), [*longitudes, -5, 5, R - 1e4, R], 1000, ["g_z", "g_zz"]
    )
    assert_allclose(found.T, [[358.0546, 7.34255]] * 2, rtol=2e-6)


@pytest.mark.parametrize("offset", [(130, -70, 40), (20, 30, 0), (-10, 45, -60), (0, 0, -50)])
def test_a_small_tesseroid_is_its_prism(offset):
    per_metre = np.degrees(1 / R) / np.array([np.cos(np.radians(50)), 1])
    sides = np.outer(per_metre * [50, 100], [-1, 1]) + np.array([[7], [50]])
    station = (*(np.array([7, 50]) + per_metre * offset[:2]), R + offset[2])
    for fields in (["potential"], VECTOR, [*TENSOR, "g_uv"]):
        found = tesseroid_gravity(station, [*sides.ravel(), R - 100, R], 1000, fields)
        true = prism_gravity(offset, [-50, 50, -100, 100, -100, 0], 1000, fields)
        assert_allclose(found, true, atol=2e-4 * max(np.abs(true).max(), fields == VECTOR))


def local_frame(longitude, latitude):
    lon, lat = np.radians([longitude, latitude])
    east, up = (
        [-np.sin(lon), np.cos(lon), 0],
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)],
    )
    return np.array([east, np.cross(up, east), np.negative(up)])


@pytest.mark.parametrize("station", [(10.2, 41.4, R + 2e3), (10.9, 40.3, R - 2e4), (150, -70, R)])
def test_every_component_is_a_derivative_of_the_potential(station):
    frame, step = local_frame(*station[:2]), 1e-3 * (2e4 if station[0] < 20 else R)

    def potential(move):
        x, y, z = -station[2] * frame[2] + step * move @ frame
        place = (
            np.degrees(np.arctan2(y, x)),
            np.degrees(np.arctan2(z, np.hypot(x, y))),
            np.sqrt(x * x + y * y + z * z),
        )
        return tesseroid_gravity(place, BODY, 300, "potential", tolerance=0)

    axes = dict(zip("enz", np.eye(3), strict=True))
    vector = [(potential(a) - potential(-a)) / (2 * step) * 1e5 for a in axes.values()]
    tensor = [
        (potential(a + b) - potential(a - b) - potential(b - a) + potential(-a - b)) / (4 * step**2) * 1e9
        for a, b in ((axes[name[2]], axes[name[3]]) for name in TENSOR)
    ]
    assert error(tesseroid_gravity(station, BODY, 300, VECTOR), vector) < 1e-4
    assert error(tesseroid_gravity(station, BODY, 300, TENSOR), tensor) < 1e-4


def test_a_whole_ball_is_a_point_mass_outside_and_linear_inside():
    ball, mass = [-180, 180, -90, 90, 0, R], 4 / 3 * np.pi * R**3 * 5500
    for r in (R, 60 * R):
        found = tesseroid_gravity((33, 12, r), ball, 5500, TEN_FIELDS)
        true = point_gravity((0, 0, r), (0, 0, 0), mass, TEN_FIELDS)
        assert max(error(found[part], true[part]) for part in (slice(1), slice(1, 4), slice(4, 10))) < 1e-6
    inside = tesseroid_gravity((33, 12, [0, R / 3]), ball, 5500, "g_z")
    assert error(inside, [0, 1e5 * G * mass / R**2 / 3]) < 1e-5


def test_each_control_trades_accuracy():
    station, body = (10.5, 40.7, R + 100), [*BODY[:4], R - 5e3, R]
    true = tesseroid_gravity(station, body, 300, "g_z", tolerance=0)

    def miss(**controls):
        return error(tesseroid_gravity(station, body, 300, "g_z", quadrature=Quadrature(**controls)), true)

    assert miss(order=2, distance_ratio=0.5) > 10 * miss(order=2, distance_ratio=4)
    assert miss(order=1, distance_ratio=1) > 100 * miss(order=4, distance_ratio=1)
    assert miss(smallest_size=4e4) > 10 * miss(smallest_size=100)
    assert miss(spacing=5e3) > 10 * miss(spacing=200)
    assert (
        max(miss(spacing=200) / 100, miss(order=3), miss(distance_ratio=2), miss(smallest_size=1e-30)) < 1e-4
    )


def test_zero_thickness_gives_zero():
    assert tesseroid_gravity((10.5, 40.5, R), [*BODY[:4], R, R], 300, "g_zz") == 0


@pytest.mark.parametrize(
    ("station", "tesseroid", "message"),
    [
        ((0, 0, R), [0, 1, 0, 1, R, R - 1], "tesseroid at index 1.*bottom beyond its top"),
        ((0, 0, R), [2, 1, 0, 1, R - 1, R], "index 1.*west beyond its east"),
        ((0, 0, R), [0, 1, 1, 0, R - 1, R], "index 1.*south beyond its north"),
        ((0, 0, R), [0, 1, 80, 95, R - 1, R], "passes a pole"),
        ((0, 0, R), [0, 400, 0, 1, R - 1, R], "more than 360"),
        ((0, 0, R), [0, 1, 0, 1, -1000, 0], "radii, not heights"),
        ((24, 121, R), BODY, "latitude beyond"),
    ],
)
def test_bad_input_is_named(station, tesseroid, message):
    with pytest.raises(InputError, match=message):
        tesseroid_gravity(station, [BODY, tesseroid], 1, "g_z")


@pytest.mark.parametrize(
    "controls", [{"order": 13}, {"distance_ratio": 0}, {"spacing": 9, "smallest_size": 1}]
)
def test_bad_controls_are_named(controls):
    with pytest.raises(InputError, match=next(iter(controls))):
        Quadrature(**controls)
