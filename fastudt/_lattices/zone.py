"""The momenta that a periodic lattice has."""

from typing import NamedTuple

import numpy as np
import scipy  # which loads a subpackage only when it is used
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .space import neighbourhood

TYPED_DIGITS = 1e-3  # of the spacing of momenta: a miss within this is only rounding


def shown(momentum: Array) -> str:
    """Without the zeros at its end, and in units of pi."""
    momentum = np.where(abs(momentum) > 1e-9 * abs(momentum).max(), momentum, 0)
    parts = np.trim_zeros(momentum, "b") if momentum.any() else momentum[:1]
    plain, turns = (", ".join(f"{x:.6g}" for x in parts / unit) for unit in (1, np.pi))
    return f"({plain}) = pi ({turns})"


class Zone(NamedTuple):
    """An operator that removes `charge` particles has q . period = 2 pi m - charge * twist."""

    periods: Array
    twists: Array  # NaN in a magnetic field
    cell: Array

    @property
    def _steps(self) -> Array:
        return np.asarray(2 * np.pi * np.linalg.pinv(self.periods).T)

    @property
    def reciprocal(self) -> Array:
        return np.asarray(2 * np.pi * np.linalg.pinv(self.cell).T)

    def has_momenta(self, charge: int) -> bool:
        return not (charge and np.isnan(self.twists).any())

    def _offset(self, charge: int) -> Array:
        if not self.has_momenta(charge):
            raise ValueError(
                "in a magnetic flux the momentum of a particle or a pair depends on the gauge; "
                "leave the momentum out, or give sites"
            )
        return np.asarray(-charge * np.nan_to_num(self.twists) / (2 * np.pi))

    def rounded(self, values: Array) -> Array:
        """Momenta or their lengths in the zone's own unit, so that nearly equal ones tie."""
        return np.asarray((values / (abs(self._steps).max(initial=0) or 1)).round(9) + 0)

    def along_open_axes(self, momentum: Array) -> Array:
        rest = momentum - momentum @ np.linalg.pinv(self.periods) @ self.periods
        return np.where(abs(rest) > 1e-9 * abs(momentum).max(), rest, 0)

    def nearest(self, momentum: Array, charge: int) -> Array:
        offset = self._offset(charge)
        guess = np.rint(self.periods @ momentum / (2 * np.pi) - offset)
        others = (guess + neighbourhood(len(guess)) + offset) @ self._steps
        others += self.along_open_axes(momentum)
        return np.asarray(others[self.rounded(np.linalg.norm(others - momentum, axis=1)).argmin()])

    def allowed(self, momentum: ArrayLike, charge: int) -> Array:
        """What a user has given, with three components. Only the periods restrict it."""
        given = np.atleast_1d(_checks.narrowed(_checks.numeric_array(momentum, "momentum")))
        if given.dtype.kind == "c" or given.ndim != 1 or not 1 <= len(given) <= 3:
            raise ValueError(f"momentum must be one to three real numbers, got {momentum!r}")
        _checks.require_finite(given, "momentum")
        nearest = self.nearest(given := np.pad(given, (0, 3 - len(given))), charge)
        spacing = np.linalg.norm(self._steps, axis=1).min(initial=np.inf)
        if np.linalg.norm(nearest - given) > TYPED_DIGITS * spacing:
            raise ValueError(
                f"this lattice lacks the momentum {shown(given)}; the nearest that it has is "
                f"{shown(nearest)}"
            )
        return nearest

    def momenta(self, charge: int) -> Array:
        """One for each cell: those of the first Brillouin zone, shortest first."""
        count = round(abs(np.linalg.det(self.periods @ np.linalg.pinv(self.cell))))
        radius = np.linalg.norm(self.reciprocal, axis=1).sum() / 2
        reaches = (np.linalg.norm(self.periods, axis=1) * radius / (2 * np.pi) + 1).astype(int)
        whole = np.array(list(np.ndindex(*2 * reaches + 1))) - reaches
        momenta = (whole + self._offset(charge) - np.rint(self._offset(charge))) @ self._steps
        order = np.lexsort(
            self.rounded(np.array([*-momenta.T[::-1], np.linalg.norm(momenta, axis=1)]))
        )
        places = np.rint(whole @ self._steps @ self.cell.T * count / (2 * np.pi)) % count
        firsts = np.unique(places[order], axis=0, return_index=True)[1] if len(reaches) else [0]
        return np.asarray(momenta[order[np.sort(firsts)]])

    def _extended(self) -> Array:
        """Which periods hold more than one cell. A sheet in a box has none across itself."""
        return np.asarray(abs(np.sin(self._steps @ self.cell.T / 2)).max(axis=1, initial=0) > 1e-6)

    @property
    def volume(self) -> float:
        """The length, area or volume that those periods enclose."""
        periods = self.periods[self._extended()]
        return float(np.sqrt(np.linalg.det(periods @ periods.T)))

    def longest_waves(self, axis: Array) -> tuple[Array, Array] | None:
        """The least momenta along an axis and across it; if possible, within the first plane."""
        steps = 2 * np.pi * np.linalg.pinv(self.periods[self._extended()]).T
        windings = neighbourhood(len(steps), 4)
        momenta = windings @ steps
        lengths = np.linalg.norm(momenta, axis=1)
        order = np.lexsort([self.rounded(lengths), windings[:, 2:].any(axis=1)])
        # Those of the reciprocal lattice are no waves.
        order = order[abs(np.sin(momenta[order] @ self.cell.T / 2)).max(axis=1, initial=0) > 1e-6]
        cosines = abs(momenta[order] @ axis) / lengths[order]
        along, across = momenta[order[cosines > 1 - 1e-9]], momenta[order[cosines < 1e-6]]
        return (along[0], across[0]) if len(along) and len(across) else None

    def plane(self) -> Array:
        """Orthonormal rows that span the first two reciprocal vectors, or the only one."""
        if not self.rounded(self.reciprocal[:2, 2]).any() and len(self.cell) > 1:
            return np.eye(3)[:2]
        axes, triangle = np.linalg.qr(self.reciprocal[:2].T)
        return np.asarray((axes * np.sign(triangle.diagonal())).T)

    def outline(self) -> Array:
        """The corners of the first zone in that plane, in turn."""
        unit = np.linalg.norm(self.reciprocal[0])
        points = neighbourhood(2, 2) @ self.reciprocal[:2] @ self.plane().T
        cells = scipy.spatial.Voronoi(points / unit)
        corners = cells.vertices[cells.regions[cells.point_region[len(cells.points) // 2]]]
        corners = unit * np.unique(corners.round(12), axis=0)
        return np.asarray(corners[np.argsort(np.arctan2(*corners.T[::-1]))] @ self.plane())

    def path(self) -> tuple[list[str], Array]:
        """The names and the places of points of high symmetry, from the centre and back."""
        centre = np.zeros(3)
        if len(self.cell) == 1:
            return ["Γ", "X"], np.array([centre, self.reciprocal[0] / 2])
        corners = self.outline()
        edges = (corners + np.roll(corners, 1, axis=0)) / 2
        first = np.lexsort(-self.rounded(self.plane()[::-1] @ edges.T))[0]
        names = "ΓMKΓ" if len(corners) == 6 else "ΓXMΓ"
        return list(names), np.array([centre, edges[first], corners[first], centre])
