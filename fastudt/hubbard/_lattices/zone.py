"""The momenta that a periodic lattice has."""

from typing import NamedTuple

import numpy as np
import scipy  # which loads a subpackage only when it is used
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from .space import neighbourhood

TYPED_DIGITS = 1e-3  # of the spacing of momenta: a miss within this is only rounding


def shown(momentum: Array) -> str:
    """Without the zeros at its end, and in units of pi."""
    parts = np.trim_zeros(momentum.round(9), "b") if momentum.round(9).any() else momentum[:1]
    plain, turns = (", ".join(f"{x.round(9) + 0:.6g}" for x in parts / unit) for unit in (1, np.pi))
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

    def nearest(self, momentum: Array, charge: int) -> Array:
        offset = self._offset(charge)
        guess = np.rint(self.periods @ momentum / (2 * np.pi) - offset)
        others = (guess + neighbourhood(len(guess)) + offset) @ self._steps
        return np.asarray(others[np.linalg.norm(others - momentum, axis=1).round(9).argmin()])

    def allowed(self, momentum: ArrayLike, charge: int) -> Array:
        """What a user has given, with three components."""
        given = np.atleast_1d(_checks.narrowed(_checks.numeric_array(momentum, "momentum")))
        if given.dtype.kind == "c" or given.ndim != 1 or not 1 <= len(given) <= 3:
            raise ValueError(f"momentum must be one to three real numbers, got {momentum!r}")
        _checks.require_finite(given, "momentum")
        nearest = self.nearest(given := np.pad(given, (0, 3 - len(given))), charge)
        spacing = np.linalg.norm(self._steps, axis=1).min(initial=1)
        if np.linalg.norm(nearest - given) > TYPED_DIGITS * spacing:
            lacks = "" if len(self.periods) else ", as it has no periods"
            raise ValueError(
                f"this lattice lacks the momentum {shown(given)}{lacks}; the nearest that it has "
                f"is {shown(nearest)}"
            )
        return nearest

    def momenta(self, charge: int) -> Array:
        """One for each cell: those of the first Brillouin zone, shortest first."""
        count = round(abs(np.linalg.det(self.periods @ np.linalg.pinv(self.cell))))
        radius = np.linalg.norm(self.reciprocal, axis=1).sum() / 2
        reaches = (np.linalg.norm(self.periods, axis=1) * radius / (2 * np.pi) + 1).astype(int)
        whole = np.array(list(np.ndindex(*2 * reaches + 1))) - reaches
        momenta = (whole + self._offset(charge) - np.rint(self._offset(charge))) @ self._steps
        order = np.lexsort([*-momenta.round(9).T[::-1], np.linalg.norm(momenta, axis=1).round(9)])
        places = np.rint(whole @ self._steps @ self.cell.T * count / (2 * np.pi)) % count
        firsts = np.unique(places[order], axis=0, return_index=True)[1] if len(reaches) else [0]
        return np.asarray(momenta[order[np.sort(firsts)]])

    def plane(self) -> Array:
        """Orthonormal rows that span the first two reciprocal vectors, or the only one."""
        if abs(self.reciprocal[:2, 2]).max() < 1e-9 and len(self.cell) > 1:
            return np.eye(3)[:2]
        axes, triangle = np.linalg.qr(self.reciprocal[:2].T)
        return np.asarray((axes * np.sign(triangle.diagonal())).T)

    def outline(self) -> Array:
        """The corners of the first zone in that plane, in turn."""
        cells = scipy.spatial.Voronoi(neighbourhood(2, 2) @ self.reciprocal[:2] @ self.plane().T)
        corners = cells.vertices[cells.regions[cells.point_region[len(cells.points) // 2]]]
        corners = np.unique(corners.round(9), axis=0)
        return np.asarray(corners[np.argsort(np.arctan2(*corners.T[::-1]))] @ self.plane())

    def path(self) -> tuple[list[str], Array]:
        """The names and the places of points of high symmetry, from the centre and back."""
        centre = np.zeros(3)
        if len(self.cell) == 1:
            return ["Γ", "X"], np.array([centre, self.reciprocal[0] / 2])
        corners = self.outline()
        edges = (corners + np.roll(corners, 1, axis=0)) / 2
        first = np.lexsort([-(edges @ self.plane()[1]), -(edges @ self.plane()[0]).round(9)])[0]
        names = "ΓMKΓ" if len(corners) == 6 else "ΓXMΓ"
        return list(names), np.array([centre, edges[first], corners[first], centre])
