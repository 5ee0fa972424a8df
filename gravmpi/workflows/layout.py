"""From a run file to its mesh, surveys and ground: all that every rank holds whole."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from gravmpi.config.data import TopographySection
from gravmpi.config.gravity import Axis, ForwardSection, GravityRun, MeshSection
from gravmpi.errors import InputError
from gravmpi.forward.accuracy import Quadrature
from gravmpi.io import ubc
from gravmpi.io.model_file import ModelFile
from gravmpi.io.numbers import MAX_CELLS, MAX_VALUES
from gravmpi.io.surveys import check_stations, read_surveys
from gravmpi.io.topography import read_topography
from gravmpi.model.arrays import Array, Coordinates
from gravmpi.model.design import Design, ground_of
from gravmpi.model.fields import EARTH_RADIUS
from gravmpi.model.frame import Frame
from gravmpi.model.grid import Grid
from gravmpi.model.ground import Burial
from gravmpi.model.mesh import AnyMesh, Mesh, SphericalMesh, onto_mesh
from gravmpi.model.projection import geocentric_latitude
from gravmpi.model.stations import Stations, joined
from gravmpi.model.survey import Survey
from gravmpi.parallel.team import Team
from gravmpi.workflows.cells import is_model_file

log = logging.getLogger(__name__)

Command = Literal["invert", "forward"]


@dataclass
class Layout:
    """`ground` is the elevation in each column, (north, east), or None if the mesh holds no air.
    `topography` is the same before it is lowered beneath stations.

    The choices are lines for the user on what the run file left open, each with the key that changes it.
    """

    mesh: AnyMesh
    surveys: list[Survey]
    frame: Frame
    ground: Array | None = None
    topography: Array | None = None
    mesh_choices: list[str] = field(default_factory=list)
    ground_choices: list[str] = field(default_factory=list)

    @property
    def coordinates(self) -> Coordinates:
        """The stations of all surveys."""
        return joined([survey.coordinates for survey in self.surveys])


def load_layout(run: GravityRun, team: Team, command: Command = "invert") -> Layout:
    """Reads the data, mesh and topography on rank 0, or designs the mesh. Collective."""
    return team.on_root(lambda: _lay_out(run, command))


def read_data(
    run: GravityRun, command: Command, spherical: bool | None, crs: str | None
) -> tuple[list[Survey], Frame]:
    """`spherical` is None where no mesh or body settles it."""
    section = run.mesh
    if section.radius is not None or section.geodetic:
        if spherical is False or crs is not None:
            key = "radius" if section.radius else "geodetic"
            raise InputError(
                f"[mesh] {key} is for longitude and latitude, but this run is in metres. Remove it."
            )
        spherical = True
    need: Literal["sigma", "stations"] = "sigma" if command == "invert" else "stations"
    return read_surveys(run.data, spherical, crs, section.geodetic, need)


def quadrature_of(section: ForwardSection, frame: Frame) -> Quadrature | None:
    options = section.quadrature_options
    if options and not frame.spherical:
        raise InputError(f"[forward] {next(iter(options))} applies to tesseroids, not prisms. Remove it.")
    return Quadrature(**options) if options else None


def _lay_out(run: GravityRun, command: Command) -> Layout:
    section = _with_clearance(run)
    mesh, crs = _given_mesh(run, command)
    surveys, frame = read_data(run, command, None if mesh is None else mesh.spherical, section.crs or crs)
    quadrature_of(run.forward, frame)
    radius = getattr(mesh, "radius", section.radius or EARTH_RADIUS) if frame.spherical else None
    stations = Stations(surveys, radius)
    sizes: list[str] = []
    choices: list[str] = []
    if mesh is None:
        design = Design(stations, section.cell_size, section.depth, section.padding)
        ground = _ground(section, design.plan, stations, frame, choices, guess=True)
        if ground is None:
            ground = ground_of(design.plan, float(stations.all.coordinates[2].min()))
        mesh = design.mesh(ground, section.cell_height)
        sizes = [
            f"{key.replace('_', ' ').capitalize()}: {value:.10g} m, {reason} ([mesh] {key})."
            for key, value, reason in design.choices
            if reason
        ]
    else:
        guess = command == "invert" and _has_stations_inside(mesh, stations)
        ground = _ground(section, mesh, stations, frame, choices, guess)
    for survey in surveys:
        check_stations(survey, mesh)
    if ground is not None and (ground <= mesh.centres[0][0]).all():
        raise InputError(
            f"The ground, at {ground.min():g}..{ground.max():g} m, is below the whole mesh, which ends at "
            f"{mesh.up[0]:g} m. Check [mesh] topography: it is elevation in metres, positive up."
        )
    layout = Layout(mesh, surveys, frame, ground, ground, sizes, choices)
    if ground is not None and command == "invert":
        _uncover_stations(layout, ground, stations)
    return layout


def _with_clearance(run: GravityRun) -> MeshSection:
    """Data that give the ground's heights and a clearance have told where the ground is."""
    clearances = {entry.clearance for entry in run.data}
    if run.mesh.clearance is None and run.mesh.is_designed and len(clearances) == 1 and max(clearances) > 0:
        return run.mesh.model_copy(update={"clearance": max(clearances)})
    return run.mesh


def _given_mesh(run: GravityRun, command: Command) -> tuple[AnyMesh | None, str | None]:
    """The mesh that the run file gives, if any, and the coordinate system that its file names."""
    section, start = run.mesh, run.model.path
    if section.up is not None:
        return _within_limits(_from_axes(section, section.up)), None
    if section.file is not None:
        return _from_file(section.file, section)
    shaped = any((section.cell_size, section.cell_height, section.depth, section.padding))
    if start and is_model_file(start):
        return (None, None) if shaped else _from_file(start, section)
    unplaced = [path.name for path in run.model.paths if not is_model_file(path)]
    if unplaced or command == "forward":
        raise InputError(
            f"[model] {unplaced[0] if unplaced else 'file'} needs its mesh. "
            "Add [mesh] with a file, or with east, north and up."
        )
    return None, None


def _within_limits(mesh: AnyMesh) -> AnyMesh:
    if mesh.size > MAX_CELLS or mesh.size // mesh.shape[0] > MAX_VALUES:
        raise InputError(
            f"[mesh] has {' x '.join(map(str, mesh.shape[::-1]))} cells. The limits are {MAX_CELLS:,} in all "
            f"and {MAX_VALUES:,} in one layer. `cells` counts cells; it is not their size."
        )
    return mesh


def _from_file(path: Path, section: MeshSection) -> tuple[AnyMesh, str | None]:
    if not is_model_file(path):
        return ubc.read_mesh(path), None
    with ModelFile(path) as file:
        if isinstance(file.mesh, SphericalMesh) and section.radius not in (None, file.mesh.radius):
            raise InputError(f"{path} has the radius {file.mesh.radius:g} m. Remove [mesh] radius.")
        return file.mesh, None if file.mesh.spherical else file.crs


def _from_axes(section: MeshSection, up: Axis) -> AnyMesh:
    if section.east and section.north:
        return Mesh(_edges(section.east), _edges(section.north), _edges(up))
    assert section.longitude and section.latitude
    latitude = _edges(section.latitude)
    mesh = SphericalMesh(_edges(section.longitude, 360), latitude, _edges(up), section.radius or EARTH_RADIUS)
    if section.geodetic:
        return SphericalMesh(mesh.longitude, geocentric_latitude(mesh.latitude), mesh.up, mesh.radius)
    return mesh


def _edges(axis: Axis, period: float | None = None) -> Array:
    """Ascending edges. Longitudes with a `period` run eastwards, through the date line if need be."""
    if axis.start is None or axis.stop is None or axis.cells is None:
        edges = np.array(axis.edges, dtype=float)
        if period and (np.diff(edges) < -period / 2).any():
            return np.unwrap(edges, period=period)
        return edges[::-1] if (np.diff(edges) < 0).all() else edges
    if period and axis.stop < axis.start:
        return np.linspace(axis.start, axis.stop + period, axis.cells + 1)
    return np.linspace(min(axis.start, axis.stop), max(axis.start, axis.stop), axis.cells + 1)


def _has_stations_inside(mesh: AnyMesh, stations: Stations) -> bool:
    """Whether the mesh's top is above ground stations, so that it must hold air."""
    if all(survey.coordinates[2].min() >= mesh.centres[0][-1] for survey in stations.surveys):
        return False
    walked = stations.on("ground")
    return walked is not None and bool(np.median(walked[2]) < mesh.up[-1])


def _ground(
    section: MeshSection, mesh: AnyMesh, stations: Stations, frame: Frame, choices: list[str], guess: bool
) -> Array | None:
    source = section.topography
    if isinstance(source, TopographySection):
        return ground_of(mesh, _read_points(source, mesh, stations, frame))
    if isinstance(source, float):
        return ground_of(mesh, source)
    if source == "none" or (source is None and not guess and section.clearance is None):
        return None
    surface, how = stations.ground(section.clearance)
    if source is None and section.clearance is None:
        keys = "topography or clearance" if stations.on("ground", "airborne") else "topography"
        choices.append(f"Ground: {how} ([mesh] {keys}).")
        if "ground" not in stations.platforms:
            log.warning("No ground stations and no topography: the ground is a guess. Set [mesh] %s.", keys)
    return ground_of(mesh, surface)


def _read_points(source: TopographySection, mesh: AnyMesh, stations: Stations, frame: Frame) -> Coordinates:
    _, north, east = mesh.edges
    found = read_topography(source, frame, (east[0], east[-1], north[0], north[-1]))
    points = found.nodes() if isinstance(found, Grid) else found
    if not points[0].size:
        raise InputError(f"{source.file} has no elevations over the mesh. Check its coordinate system.")
    point_east, station_east = onto_mesh(mesh, points[0]), onto_mesh(mesh, stations.all.coordinates[0])
    beyond = np.zeros(station_east.size, dtype=bool)
    for edges, known, wanted in (
        (east, point_east, station_east),
        (north, points[1], stations.all.coordinates[1]),
    ):
        if known.max() < edges[0] or known.min() > edges[-1]:
            raise InputError(
                f"{source.file} covers {points[0].min():.8g}..{points[0].max():.8g}, "
                f"{points[1].min():.8g}..{points[1].max():.8g}, which misses {mesh!r}. "
                "Give the topography in the coordinate system of the stations, or set its crs."
            )
        slack = max(np.diff(edges).min(), 0.05 * np.ptp(known))
        beyond |= (wanted < known.min() - slack) | (wanted > known.max() + slack)
    if beyond.any():
        log.warning(
            "%d stations lie beyond %s; the ground there is level with its edge.", beyond.sum(), source.file
        )
    return points


def _uncover_stations(layout: Layout, ground: Array, stations: Stations) -> None:
    burial = Burial(layout.mesh, ground, stations)
    if burial.depths.size:
        log.warning(
            "%d stations lie up to %.4g m below the ground, %s. Check them against [mesh] topography.",
            burial.depths.size,
            burial.depths.max(),
            "and count as underground" if burial.underground else "which is lowered to them",
        )
    if burial.misplaced:
        layout.ground = burial.lowered_ground()
        layout.ground_choices.append(
            f"Air: also the cells that would bury {burial.misplaced:,} of the stations; "
            "thinner top cells follow the ground more closely."
        )
