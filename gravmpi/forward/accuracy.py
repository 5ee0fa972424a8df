"""From a tolerance to orders and distances.

Polynomial rules on an interval converge as ρ⁻ⁿ, where ρ names the largest Bernstein ellipse that is free
of the kernel's singularity. For a station at `ratio` sides from the interval, ρ - 1/ρ >= 4 ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import NamedTuple

from gravmpi.errors import InputError
from gravmpi.forward.fields import most_derivatives

_HIGHEST_GAUSS_ORDER = 12
_HIGHEST_TREE_ORDER = 16
# Below this no tree saves work: the exact path serves.
_FINEST_TREE_TOLERANCE = 1e-8
_FINEST_FLOAT32_TOLERANCE = 1e-5
_FINEST_QUADRATURE_ERROR = 1e-10
_EXACT_LEAF_CELLS = 2048
# How many of its mean sides away a box is far. A leaf of tesseroids is a few cells wide, and any closer
# the lengths of their columns would be too rough.
_ETA, _SPHERICAL_ETA = 0.65, 0.8
# For 0, 1 and 2 derivatives: the multiples of the tolerance allowed to a box that is covered by a station,
# has one near, or is exposed (see orders.pxi). benchmarks/tolerance.py measures what they give.
_MARGINS = ((2, 0.5, 0.05), (3, 0.75, 0.05), (2, 0.75, 0.05))


@dataclass(frozen=True, kw_only=True)
class Quadrature:
    """Controls of the tesseroid quadrature. Those left out follow from the tolerance and the field.

    distance_ratio: a piece is halved along each axis that is longer than its distance over this ratio (NS).
    smallest_size: metres; no side shorter than this is halved (MinPrismS).
    order: Gauss-Legendre nodes along each axis of a piece, 1 to 12.
    spacing: metres; nodes this far apart everywhere, in place of the adaptive subdivision.
    """

    distance_ratio: float | None = None
    smallest_size: float | None = None
    order: int | None = None
    spacing: float | None = None

    def __post_init__(self) -> None:
        for name in ("distance_ratio", "smallest_size", "spacing"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is {value!r}. Give a positive number, or leave it out.")
        if self.order is not None and not (
            isinstance(self.order, Integral) and 1 <= self.order <= _HIGHEST_GAUSS_ORDER
        ):
            raise InputError(
                f"order is {self.order!r}. Give a whole number from 1 to {_HIGHEST_GAUSS_ORDER}."
            )
        if self.spacing is not None and (self.distance_ratio or self.smallest_size):
            raise InputError("spacing turns the subdivision off. Leave out distance_ratio and smallest_size.")


class Subdivision(NamedTuple):
    """`Quadrature` as the kernel takes it."""

    ratios: list[float]  # n nodes serve from ratios[n - 1] sides away
    smallest: float
    flatness: float
    spacing: float


class TreeAccuracy(NamedTuple):
    ratios: list[list[float]]  # as in Subdivision, for point masses; one list for each of a box's exposures
    eta: float  # a box is far from this many of its mean sides away
    leaf_cells: int
    single: bool  # float32 coefficients


def checked_tolerance(tolerance: float) -> float:
    if not (isinstance(tolerance, Real) and 0 <= float(tolerance) < 1):
        raise InputError(
            f"tolerance is {tolerance!r}. Give a relative error below 1, or 0 for the exact path."
        )
    return float(tolerance)


def _ratio(error: float, degree: int, derivatives: int) -> float:
    """How many sides away a rule that is exact below `degree` leaves `error` of the kernel."""
    # Each derivative sharpens the singularity, which costs a factor of about the degree.
    rho = (math.comb(degree + derivatives, derivatives) / error) ** (1 / degree)
    return (rho - 1 / rho) / 4


def subdivision(fields: Sequence[str], tolerance: float, quadrature: Quadrature | None) -> Subdivision:
    chosen = quadrature or Quadrature()
    derivatives = most_derivatives(fields)
    # Above a wide layer the pieces' gradients cancel to a ten-thousandth of their sizes.
    error = max(min(tolerance, 1e-2) * (1e-4 if derivatives == 2 else 0.1), _FINEST_QUADRATURE_ERROR)
    ratios = [_ratio(error, 2 * order, derivatives) for order in range(1, _HIGHEST_GAUSS_ORDER + 1)]
    if chosen.order or chosen.spacing:
        order = chosen.order or 2
        ratios = [math.inf] * (order - 1) + [chosen.distance_ratio or ratios[order - 1]]
    elif chosen.distance_ratio:
        farther = [ratio for ratio in ratios[:-1] if ratio > chosen.distance_ratio]
        ratios = [*farther, chosen.distance_ratio]
    else:
        # Closer than this, halving costs fewer nodes than a higher order does.
        ratios = ratios[: 1 + sum(ratio > 0.8 for ratio in ratios[:-1])]
    return Subdivision(ratios, chosen.smallest_size or 0, error / 10, chosen.spacing or 0)


def is_exact(tolerance: float) -> bool:
    return tolerance < _FINEST_TREE_TOLERANCE


def tree_accuracy(
    fields: Sequence[str], tolerance: float, spherical: bool, cells_per_station: float
) -> TreeAccuracy:
    if is_exact(tolerance):
        return TreeAccuracy([[math.inf]] * 3, math.inf, _EXACT_LEAF_CELLS, single=False)
    derivatives = most_derivatives(fields)
    # Fewer than three nodes miss too much of a field that vanishes in a thin box's own plane.
    orders = range(3, _HIGHEST_TREE_ORDER + 1)
    ratios = [
        [math.inf, math.inf, *(_ratio(min(tolerance, 3e-3) * margin, order, derivatives) for order in orders)]
        for margin in _MARGINS[derivatives]
    ]
    # A box costs as much in each product as a few data do, so sparse surveys want large leaves, and dense
    # ones small leaves whose coefficients fit in memory. A near tesseroid costs ten prisms.
    leaf_cells = 32 if spherical else int(min(max(2 * cells_per_station / len(fields), 400), 3000))
    return TreeAccuracy(
        ratios,
        _SPHERICAL_ETA if spherical else _ETA,
        leaf_cells,
        single=tolerance >= _FINEST_FLOAT32_TOLERANCE,
    )
