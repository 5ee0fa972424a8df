"""The page of `forward` and `invert`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gravmpi.errors import InputError
from gravmpi.io.grids import read_grid
from gravmpi.io.model_file import ModelFile
from gravmpi.model.arrays import Array, Coordinates
from gravmpi.model.longitudes import wrap_longitudes
from gravmpi.model.mesh import AnyMesh, onto_mesh, radius_of
from gravmpi.model.projection import geocentric_latitude
from gravmpi.report import figures
from gravmpi.report.figures import Limits
from gravmpi.report.page import Page
from gravmpi.report.surveys import Predictions, draw_fit_table, draw_surveys
from gravmpi.report.volume import Volume

MOST_CELLS = 1_500_000  # of one volume that are read and shown
_TITLES = {
    "density": "Density",
    "contrast": "Density contrast",
    "sensitivity": "Sensitivity",
    "doi_index": "Depth of investigation",
}
_CAPTIONS = {
    "density": "Move the sliders, or click a picture, to cut elsewhere. Grey is air; dots are stations.",
    "contrast": "The density less the background.",
    "sensitivity": "Where it is low, the data say little and the model is mostly the regulariser's.",
    "doi_index": "Near 0 the data set the density; near 1 the reference model does.",
}


def draw(page: Page, folder: Path, summary: Mapping[str, Any]) -> None:
    if "surveys" not in summary:
        raise InputError(f"The run in {folder} stopped before it wrote results. Run it again to resume.")
    predictions = Predictions(folder / "predicted.csv", summary["surveys"])
    stations = predictions.coordinates
    if summary["settings"]["mesh"]["geodetic"]:
        stations = stations[0], geocentric_latitude(stations[1]), stations[2]
    # A forward run of free bodies has no model, whatever an earlier run left in the folder.
    has_model = summary.get("cells") != 0
    page.facts(
        {
            "Misfit χ²/N": summary.get("misfit"),
            "Target": summary.get("target_misfit"),
            "Iterations": summary.get("iterations"),
            "Stations": stations[0].size,
        }
    )
    page.items(summary.get("diagnosis") or [])
    if has_model:
        draw_model(page, folder / "model.nc", stations)
    page.section("Data")
    draw_fit_table(page, summary["surveys"])
    draw_surveys(page, predictions)
    if summary.get("history"):
        _draw_convergence(page, summary)
    page.section("Stations and ground")
    _draw_ground(page, folder / "ground.nc" if has_model else None, stations, predictions.spherical)
    if summary.get("choices"):
        page.section("Choices")
        page.items(summary["choices"])


def strides(shape: tuple[int, ...], most: int) -> list[int]:
    """Steps along each axis that leave at most `most` cells, thinning the longest axes first."""
    steps = [1] * len(shape)
    while math.prod(kept := [-(-count // step) for count, step in zip(shape, steps, strict=True)]) > most:
        steps[kept.index(max(kept))] += 1
    return steps


def draw_model(page: Page, path: Path, stations: Coordinates) -> None:
    with ModelFile(path) as file:
        mesh = file.mesh
        stations = onto_mesh(mesh, stations[0]), stations[1], stations[2]
        steps = strides(mesh.shape, MOST_CELLS)
        cells: Any = tuple(slice(None, None, step) for step in steps)
        edges: Any = tuple(
            np.r_[axis[:-1:step], axis[-1]] for axis, step in zip(mesh.edges, steps, strict=True)
        )
        start = None
        for name in (name for name in _TITLES if name in file.names):
            values, label, signed = _for_show(name, file.read(name, cells))
            volume = Volume(
                edges, values, label, mesh.spherical, signed, _window(mesh, stations), start=start
            )
            volume.limits = (0, 1) if name == "doi_index" else None
            volume.radius = radius_of(mesh) or volume.radius
            start = volume.focus
            page.section(_TITLES[name])
            if name == "density":
                page.text(_describe(mesh, values, steps))
            page.volume(name, volume, stations, _CAPTIONS[name])


def _for_show(name: str, values: Array) -> tuple[Array, str, bool]:
    """The values, their label, and whether their scale is centred on zero."""
    if name == "sensitivity":
        relative = values / (figures.colour_limits(values)[1])
        return np.log10(relative.clip(1e-6)), "log₁₀ of sensitivity over its largest value", False
    if name == "doi_index":
        return values, "Depth-of-investigation index (no unit)", False
    return values, f"{_TITLES[name]} (kg/m³)", name == "contrast" or figures.is_signed(values)


def _describe(mesh: AnyMesh, values: Array, steps: list[int]) -> str:
    shape, thinning = (" × ".join(map(str, sizes[::-1])) for sizes in (mesh.shape, steps))
    rock = values[np.isfinite(values)]
    text = f"{shape} {'tesseroids' if mesh.spherical else 'prisms'}"
    if max(steps) > 1:
        text += f", shown here as one cell in every {thinning} (model.nc has them all)"
    return f"{text}, from {rock.min():.4g} to {rock.max():.4g} kg/m³." if rock.size else f"{text}, all air."


def _window(mesh: AnyMesh, stations: Coordinates) -> tuple[Limits, Limits, Limits]:
    """The mesh without its padding: the cells of nearly the finest width, and all under the stations."""
    spans = []
    for edges, positions in zip(mesh.edges[1:], stations[1::-1], strict=True):
        fine = np.flatnonzero(np.diff(edges) <= 1.75 * np.diff(edges).min())
        spans.append((min(edges[fine[0]], positions.min()), max(edges[fine[-1] + 1], positions.max())))
    return (-np.inf, np.inf), spans[0], spans[1]


def _draw_convergence(page: Page, summary: Mapping[str, Any]) -> None:
    history = {name: np.array(values, dtype=float) for name, values in summary["history"].items()}
    labels = {"misfit": "Misfit χ²/N", "model_norm": "Model norm", "trade_off": "Trade-off λ"}
    shown = [name for name in labels if name == "misfit" or np.unique(history.get(name, 0)).size > 1]
    curve = summary.get("l_curve")
    count = len(shown) + bool(curve)
    figure, panels = figures.panels(count, columns=2 if count == 4 else 3, height=3.2)
    for axes, name in zip(panels, shown, strict=False):
        axes.plot(np.where(history[name] > 0, history[name], np.nan), marker="." * (history[name].size < 60))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        figures.label_axes(axes, "Iteration", labels[name])
        figures.logarithmic(axes.yaxis, history[name])
    if summary.get("target_misfit"):
        panels[0].axhline(summary["target_misfit"], color="0.3", lw=1, ls="--", label="target")
        panels[0].legend(frameon=False, loc="upper right")
    if curve:
        _draw_l_curve(panels[-1], curve)
    page.section("Convergence")
    page.figure("convergence", figure)


def _draw_l_curve(axes: Axes, curve: Mapping[str, Any]) -> None:
    misfit, norm = (np.array(curve[name], dtype=float) for name in ("misfit", "model_norm"))
    axes.plot(misfit, norm, ".-")
    if (corner := curve.get("corner")) is not None:
        axes.plot(misfit[corner], norm[corner], "ro", label=f"corner, λ = {curve['trade_off'][corner]:.3g}")
        axes.legend(frameon=False, loc="upper right")
    figures.logarithmic(axes.xaxis, misfit)
    figures.logarithmic(axes.yaxis, norm)
    figures.label_axes(axes, "Misfit χ²/N", "Model norm", "L-curve")


def _draw_ground(page: Page, path: Path | None, stations: Coordinates, spherical: bool) -> None:
    east, north, up = stations
    ground = read_grid(path) if path and path.is_file() else None
    figure, panels = figures.panels(1 + (ground is not None), height=4.4, width=5.8)
    style: dict[str, Any] = {"label": "Elevation (m)", "spherical": spherical, "signed": False}
    figures.scatter_map(panels[0], east, north, up, title="Stations", **style)
    if ground is not None:
        axes = panels[1]
        across, along = figures.grid_map(
            axes, ground.east, ground.north, ground.values, title="Ground", **style
        )
        east = wrap_longitudes(east, ground.east[[0, -1]].mean()) if spherical else east
        some = figures.few(east.size, 3000)
        size = 3 if east.size < 1000 else 1.5
        axes.plot(east[some] / across.divisor, north[some] / along.divisor, "k.", ms=size, mew=0)
    page.figure("stations", figure)
