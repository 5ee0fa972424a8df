"""All ten fields beside Harmonica's."""

import gravity_cases as cases
import numpy as np
import pytest
from gravity_cases import TEN_FIELDS, scattered, white_noise

import gravmpi
from benchmarks._cases import cell_bounds, error

harmonica = pytest.importorskip("harmonica")


@pytest.mark.parametrize("field", TEN_FIELDS)
def test_prisms(field):
    mesh = cases.uneven_mesh()
    east, north, _ = scattered(mesh, 12, 0.0)
    stations, model = (east, north, np.repeat([0, 1, 300, -111.0], 3)), white_noise(mesh)
    true = harmonica.prism_gravity(stations, cell_bounds(mesh), model.ravel(), field, parallel=False)
    assert error(gravmpi.prism_gravity(stations, cell_bounds(mesh), model.ravel(), field), true) < 1e-7
    assert error(gravmpi.GravityOperator(mesh, stations, field, 0).forward(model), true) < 1e-7
    assert error(gravmpi.GravityOperator(mesh, stations, field).forward(model), true) < 1e-4
