"""The shallow and deep gravity of the H14 model of Taiwan, against Harmonica on the same tesseroids.

Harmonica's time is extrapolated from every fifth point.
"""

import json
import logging
from typing import Any

import numpy as np

import gravmpi
from benchmarks import harness
from benchmarks._cases import cell_bounds
from gravmpi.parallel.launch import world

MODEL = harness.DATA / "taiwan-vp-h14" / "tomops_H14"
POINTS = harness.DATA / "taiwan-gravity" / "land_points_reference.csv"
RUN = f"""
velocity = {{ file = '{MODEL}' }}
data = [{{ file = '{POINTS}', up = 1 }}]
compare = {{ bottom = 102000 }}
"""
logging.disable(logging.WARNING)  # of the same few cells in every repeat


def _points() -> np.ndarray:
    return np.genfromtxt(POINTS, delimiter=",", names=True)


def ours() -> dict[str, Any]:
    """From the velocity model in memory to both fields: resampling, densities, operators and products."""
    team, points, model = world(), _points(), gravmpi.read_velocity_model(MODEL)

    def compute() -> np.ndarray:
        coordinates = points["longitude"], points["latitude"], 1
        return gravmpi.velocity_gravity(coordinates, model, bottom=102e3, comm=team).bands

    errors = np.abs(compute() - [points["shallow"], points["deep"]]).max(axis=1)
    seconds = harness.median_seconds(compute, team=team)
    return {"seconds": seconds, "largest_difference_mgal": errors.tolist()}


def peer() -> dict[str, Any]:
    """The two calls alone, after Numba has compiled them."""
    import harmonica

    cells = gravmpi.velocity_gravity((121, 24, 1), gravmpi.read_velocity_model(MODEL), bottom=102e3)
    bodies = cell_bounds(cells.mesh)
    shallow = bodies[:, 4] >= 6371e3 - 15e3
    points, density = _points()[::5], cells.contrast.ravel()
    coordinates = points["longitude"], points["latitude"], np.full(points.size, 6371e3 + 1)
    harmonica.tesseroid_gravity(coordinates, bodies[:2], density[:2], "g_z")

    def compute() -> None:
        for band in (shallow, ~shallow):
            harmonica.tesseroid_gravity(coordinates, bodies[band], density[band], "g_z")

    seconds = harness.median_seconds(compute) * _points().size / points.size
    return {"seconds": seconds, "extrapolated_from_points": points.size}


def main() -> None:
    with harness.run_file_with(RUN) as run_file:
        command_seconds = harness.median_seconds(lambda: harness.run_command("compare", run_file))
    results = {
        "gravmpi": harness.in_child(ours, ranks=harness.CORES),
        "command_seconds": command_seconds,
        "harmonica": harness.in_child(peer),
    }
    results["speed_up"] = results["harmonica"]["seconds"] / results["gravmpi"]["seconds"]
    print(json.dumps(results, indent=1))
    harness.save("velocity_gravity", results)


if __name__ == "__main__":
    main()
