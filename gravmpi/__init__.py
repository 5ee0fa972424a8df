"""MPI-parallel gravity modelling and inversion.

The names listed here are the public interface; the modules behind them are private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that a command starts without NumPy, SciPy or MPI until it needs them.
_HOMES = {
    "InputError": "errors",
    "air_mask": "model.ground",
    "design_mesh": "model.design",
    "ground_surface": "model.ground",
    "Mesh": "model.mesh",
    "SphericalMesh": "model.mesh",
    "Survey": "model.survey",
    "Grid": "model.grid",
    "read_grid": "io.grids",
    "read_survey": "workflows.files",
    "read_mesh": "workflows.files",
    "read_model": "workflows.files",
    "export_model": "workflows.files",
    "reduce_gravity": "processing.reductions",
    "Reduction": "processing.reductions",
    "GravityOperator": "forward.operator",
    "Quadrature": "forward.accuracy",
    "VelocityModel": "model.velocity",
    "read_velocity_model": "io.velocity",
    "density_from_vp": "processing.density",
    "vp_from_vs": "processing.density",
    "moho_depth": "processing.moho",
    "velocity_gravity": "processing.velocity_gravity",
    "compare_fields": "processing.agreement",
    "separate_depths": "processing.continuation",
    "continue_upward": "processing.continuation",
    "continue_downward": "processing.continuation",
    "read_icgem": "io.icgem",
    "harmonic_gravity": "processing.harmonics",
    "fit_point_masses": "inversion.point_masses",
    "layered_earth": "model.shells",
    "InversionResult": "inversion.study",
    "invert": "workflows.invert_arrays",
    "point_gravity": "forward.bodies",
    "prism_gravity": "forward.bodies",
    "relief_gravity": "forward.relief",
    "tesseroid_gravity": "forward.bodies",
    "traveltimes": "seismic.eikonal",
    "trace_rays": "seismic.eikonal",
    "Arrivals": "model.arrivals",
    "tomography": "workflows.tomo_arrays",
    "TomographyResult": "seismic.result",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gravmpi' has no attribute {name!r}")
    return getattr(import_module(f"gravmpi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
