"""Free prisms and point masses against exact values, physical laws and Harmonica."""

import numpy as np
import pytest
from gravity_cases import TEN_FIELDS, TENSOR, VECTOR, G
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks._cases import error
from gravmpi import GravityOperator, InputError, Mesh, point_gravity, prism_gravity, relief_gravity

P = [0, 100, 0, 200, -150, -50]
OUTSIDE = [5.769316574e-4, -0.09205035422, 0.1712650536, 0.1615033891]
OUTSIDE += [-6.81076091, 3.698031177, 3.112729734, -8.19631232, -8.343803527, 14.45099101]
EXACT = [
    ((130, -70, 40), dict(zip(TEN_FIELDS, OUTSIDE, strict=True))),
    ((130, -70, 40), {"g_uv": (3.698031177 + 6.81076091) / 2}),
    ((100, 200, 0), {"g_z": 0.4727493214, "g_en": 23.10602371, "g_ez": -40.56243758, "g_nz": -49.43695644}),
    ((100, 300, -50), {"g_z": 0.09114966795, "g_ez": -4.178046315}),
    ((100 + 1e-6, 300, -50 + 1e-6), {"g_ez": -4.178046419}),
    ((50, 100, -50), {"g_z": 2.071294383, "g_zz": 333.4602479}),
    ((100, 200, -50), {"g_z": 0.7191877061}),
]


def as_free_prism(station, prism, density, field):
    return prism_gravity(station, prism, density, field)


def as_mesh(station, prism, density, field):
    mesh = Mesh(*(np.linspace(*prism[2 * axis : 2 * axis + 2], 3) for axis in range(3)))
    return GravityOperator(mesh, station, field, tolerance=0).forward(np.full(mesh.shape, density))


either_way = pytest.mark.parametrize("gravity", [as_free_prism, as_mesh])


@either_way
@pytest.mark.parametrize("shift", [(0, 0), (500000, 7000000)])
@pytest.mark.parametrize(("station", "values"), EXACT)
def test_exact_values(gravity, shift, station, values):
    moved = np.add(P, [shift[0], shift[0], shift[1], shift[1], 0, 0])
    found = gravity(np.add(station, [*shift, 0]), moved, 1000, list(values))
    assert_allclose(found, list(values.values()), rtol=2e-9)


@either_way
def test_centre_has_no_pull_and_obeys_poisson(gravity):
    assert_allclose(gravity((50, 100, -100), P, 1000, VECTOR), 0, atol=1e-12)
    assert_allclose(gravity((50, 100, -100), P, 1000, TENSOR[:3]).sum(), -838.7172739, rtol=1e-9)


def test_the_papers_cube_on_its_face():
    assert_allclose(prism_gravity((0, 0, 10), [-10, 10] * 3, 1000, "g_z") * 1e3, 346.6493, rtol=2e-7)


@either_way
@pytest.mark.parametrize("distance", np.geomspace(60, 1e8, 15))
def test_a_distant_cube_is_a_point_mass(gravity, distance):
    station = distance * np.array([0.48, 0.64, 0.6])
    found = gravity(station, [-0.5, 0.5] * 3, 1000, TEN_FIELDS)
    assert_allclose(found[3], 4.00458e-3 / distance**2, rtol=3e-8)
    assert_allclose(found, point_gravity(station, (0, 0, 0), 1000, TEN_FIELDS), rtol=1e-6)


@pytest.mark.parametrize("sides", [(1000, 1, 1), (500, 800, 0.05), (0.1, 0.1, 300)])
def test_needles_and_sheets_stay_right_at_every_distance(sides):
    nodes, weights = np.polynomial.legendre.leggauss(14)
    points = np.meshgrid(*(nodes * side / 2 for side in sides))
    masses = np.einsum("i,j,k", weights, weights, weights) * np.prod(sides) / 8
    prism = np.outer(sides, [-0.5, 0.5]).ravel()
    for distance in max(sides) * np.geomspace(2, 1e4, 25):
        station = distance * np.array([0.36, 0.48, 0.8])
        true = point_gravity(station, points, masses, TEN_FIELDS)
        assert_allclose(prism_gravity(station, prism, 1, TEN_FIELDS), true, rtol=2e-7)


def test_tensor_on_edges_is_nan_with_a_warning():
    with pytest.warns(UserWarning, match=r"index 0, \(100, 200, -50\), lies on a prism's edge"):
        corner, north_edge = prism_gravity(([100, 100], [200, 80], -50), P, 1000, TENSOR).T
    assert np.isnan(corner).all()
    assert np.isnan(north_edge).tolist() == [True, False, True, False, True, False]


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("end", [0, 1])
def test_every_face_takes_the_limit_from_outside(axis, end):
    station = np.array([30.0, 120, -70])
    station[axis] = P[2 * axis + end]
    outside = station + np.eye(3)[axis] * (2 * end - 1) * 1e-8
    assert_allclose(
        prism_gravity(station, P, 1e3, TEN_FIELDS), prism_gravity(outside, P, 1e3, TEN_FIELDS), 1e-6
    )


@given(st.tuples(*[st.integers(-40, 40)] * 3))
def test_each_field_is_the_derivative_of_the_one_before(steps):
    station, step = 7.0 * np.array(steps) + 0.4, 1e-3
    fields = dict(zip(TEN_FIELDS, prism_gravity(station, P, 1000, TEN_FIELDS), strict=True))
    for letter, direction in zip("enz", np.diag([1, 1, -1]), strict=True):
        ahead, behind = (
            prism_gravity(station + s * direction, P, 1000, TEN_FIELDS[:4]) for s in (step, -step)
        )
        slopes = (ahead - behind) / (2 * step)
        assert_allclose(slopes[0] * 1e5, fields[f"g_{letter}"], atol=1e-6)
        names = ["g_" + "".join(sorted(other + letter)) for other in "enz"]
        assert_allclose(slopes[1:] * 1e4, [fields[name] for name in names], atol=2e-3)


@pytest.mark.parametrize("field", ["potential", "g_n", "g_z", "g_ee", "g_ez"])
def test_point_masses_follow_newton(field):
    rng = np.random.default_rng(1)
    points, masses, station = rng.normal(0, 100, (3, 300)), rng.normal(0, 1e9, 300), np.array([5.0, -3, 400])
    east, north, up = points - station[:, None]
    r = np.sqrt(east**2 + north**2 + up**2)
    true = {
        "potential": 1 / r,
        "g_n": 1e5 * north / r**3,
        "g_z": -1e5 * up / r**3,
        "g_ee": 1e9 * (3 * east**2 - r**2) / r**5,
        "g_ez": -3e9 * east * up / r**5,
    }
    assert_allclose(point_gravity(station, points, masses, field), G * masses @ true[field], rtol=1e-12)


def test_a_station_on_a_point_mass_spoils_no_other():
    points = np.random.default_rng(2).normal(0, 100, (3, 300))
    with pytest.warns(UserWarning, match="index 1.*coincides"):
        found = point_gravity(np.column_stack([[0, 0, 500], points[:, 200]]), points, 1e9, "g_z")
    assert np.isnan(found).tolist() == [False, True]


def test_results_take_the_stations_shape():
    east, north = np.meshgrid(np.arange(4.0), np.arange(3.0))
    assert prism_gravity((east, north, 10), P, 1, "g_z").shape == (3, 4)
    assert prism_gravity((east, north, 10), [P, P], [1, 2], VECTOR).shape == (3, 3, 4)
    assert prism_gravity((east, north, 10), [], [], "g_z").tolist() == np.zeros((3, 4)).tolist()
    assert prism_gravity((0, 0, 0), [0, 0, 0, 1, -1, 0], 1, "g_zz") == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0, 0), [P, [0, 1, 5, 4, 0, 1]], [1, 1], "g_z"), "prism at index 1.*south beyond its north"),
        (((0, 0, 0), [P, P], [1, 2, 3], "g_z"), "3 values for 2 prisms"),
        (((0, 0, 0), P, np.nan, "g_z"), "density is not finite"),
        (((0, 0), P, 1, "g_z"), "three arrays"),
        ((([0, 1], [0, 1, 2], 0), P, 1, "g_z"), "one shape"),
        (((0, 0, 0), P[:5], 1, "g_z"), "rows of"),
        (((0, 0, 0), P, 1, "gz"), "Did you mean 'g_z'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        prism_gravity(*arguments)


def test_a_wide_relief_is_a_bouguer_slab_and_a_trough_its_negative():
    axis = np.linspace(-1e7, 1e7, 11)
    slab = 2 * np.pi * G * 2670 * 100 * 1e5
    hill = relief_gravity((0, 0, 100), axis, axis[::-1], np.full((11, 11), 100), 2670)
    trough = relief_gravity((0, 0, 0), axis, axis, np.full((11, 11), -100), 2670)
    assert error([hill, trough], [slab, -slab]) < 1e-5
