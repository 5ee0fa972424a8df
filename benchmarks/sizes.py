"""Large runs of the whole command, and how time and memory grow.

python -m benchmarks.sizes [growth | canobie | huge ...]
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import gravmpi
from benchmarks import _cases as cases
from benchmarks import harness
from benchmarks._inversion import write_run
from benchmarks.products import measure
from gravmpi.parallel.launch import world

# Cells (east, north, up) and stations. Finer meshes fill the same volume.
GROWTH = {
    "base": ((104, 100, 70), 405),
    "ten times the cells": ((224, 215, 151), 405),
    "ten times the stations": ((104, 100, 70), 4050),
    "a hundred times the stations": ((104, 100, 70), 40500),
}


def set_up_and_pair(name: str) -> dict[str, float]:
    (east, north, up), stations = GROWTH[name]
    case = cases.scattered(cases.even_mesh(east, north, up, 26e3 / east, 7e3 / up), stations, (1, 1), ["g_z"])
    team, density = world(), case.density()

    def task() -> None:
        operator = gravmpi.GravityOperator(*case, comm=team)
        operator.adjoint(operator.forward(density[operator.block]))

    figures = measure(task, team, repeats=3)
    return {key: figures[key] for key in ("seconds", "megabytes")}


def growth() -> dict[str, Any]:
    """Set-up, a forward and an adjoint product."""
    return {name: harness.in_child(set_up_and_pair, name, ranks=harness.CORES) for name in GROWTH}


def canobie() -> dict[str, Any]:
    mesh = cases.canobie().mesh
    text = (
        f'{cases.mesh_table(mesh)}topography = "none"\n[[data]]\n'
        f'file = "{cases.CANOBIE}"\nfields = "g_zz"\nup = {cases.CANOBIE_FLIGHT}\nsigma = 2'
    )
    with harness.run_file_with(text) as run_file:
        return harness.run_command("invert", run_file) | {"cells": mesh.size}


def huge() -> dict[str, Any]:
    """10⁸ cells and 1,000 stations: ten iterations, a checkpoint and model.nc."""
    with tempfile.TemporaryDirectory() as folder:
        run_file = write_run(
            Path(folder), (100, 1000, 1000), 1000, iterations=10, output="checkpoint_every = 10"
        )
        found = harness.run_command("invert", run_file)
        checkpoint = Path(folder, "out", "checkpoint.h5").stat().st_size
    return found | {"bytes_per_cell": found["megabytes"] / 100, "checkpoint_bytes": checkpoint}


def main(names: list[str]) -> None:
    studies, results = {study.__name__: study for study in (growth, canobie, huge)}, {}
    for name in names or [name for name in studies if name != "canobie" or cases.CANOBIE.exists()]:
        results[name] = studies[name]()
        print(name, json.dumps(results[name], indent=1), flush=True)
    harness.save("sizes", results)


if __name__ == "__main__":
    main(sys.argv[1:])
