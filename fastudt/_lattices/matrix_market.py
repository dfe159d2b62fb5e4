"""Matrix Market files. SciPy's reader is not used: it takes what it can of a malformed number."""

import re

import numpy as np

from .. import _checks
from .._checks import Array
from .lattice import no_bonds, require_few_sites
from .text import numbers_in

BANNER = re.compile(r"%%?MatrixMarket[ \t]+matrix[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+).*", re.I)
NUMBERS_IN_A_VALUE = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1}
NUMBERS_IN_A_VALUE["complex"] = 2
SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")


def _size(counts: Array, is_dense: bool) -> int:
    if len(counts) != 3 - is_dense or (counts % 1).any() or (counts < 0).any():
        entries = "" if is_dense else ", and of entries"
        raise ValueError(f"after the comments must come the counts of rows and columns{entries}")
    rows, columns = map(int, counts[:2])
    require_few_sites(max(rows, columns))
    if rows != columns or not rows:
        raise ValueError(f"kappa must be square and not empty, got {rows} by {columns}")
    return rows


def _entries(numbers: Array, lines: list[tuple[int, int]], count: int, width: int) -> Array:
    """`lines` has the number of each line, and how many words are on it."""
    for line, words in lines:
        if words != width:
            raise ValueError(f"line {line} has {words} numbers, but an entry has {width}")
    if len(lines) != count:
        fault = "it is cut short" if len(lines) < count else "it goes on"
        raise ValueError(f"the file promises {count:,} entries, but {fault}: it has {len(lines):,}")
    return numbers.reshape(count, width)


def _refuse(is_bad: Array, lines: list[tuple[int, int]], rule: str) -> None:
    if is_bad.any():
        raise ValueError(f"line {lines[np.argwhere(is_bad)[0, 0]][0]}: {rule}")


def read_matrix_market(text: str, notes: list[str]) -> Array:
    banner = BANNER.search(text)
    layout, field, symmetry = map(str.lower, banner.groups() if banner else ("", "", ""))
    is_dense, parts = layout == "array", NUMBERS_IN_A_VALUE.get(field, -1)
    is_known = layout in ("array", "coordinate") and symmetry in SYMMETRIES and parts >= is_dense
    if not (banner and is_known):
        raise ValueError('it must begin like "%%MatrixMarket matrix coordinate real general"')
    body = "\n" * text.count("\n", 0, banner.end()) + re.sub("%.*", "", text[banner.end() :])
    if "," in body:
        raise ValueError("Matrix Market files have spaces between numbers, and decimal points")
    numbers, widths = numbers_in(body), (len(line.split()) for line in body.split("\n"))
    (_, head), *lines = [pair for pair in enumerate(widths, 1) if pair[1]] or [(0, 0)]
    nx, is_skew = _size(numbers[:head], is_dense), symmetry == "skew-symmetric"
    if is_dense:
        count = nx * nx if symmetry == "general" else nx * (nx + 1) // 2 - nx * is_skew
        entries = _entries(numbers[head:], lines, count, parts)
        columns, rows = np.triu_indices(nx, -nx if symmetry == "general" else int(is_skew))
    else:
        entries = _entries(numbers[head:], lines, int(numbers[2]), 2 + parts)
        places, entries = entries[:, :2], entries[:, 2:]
        is_outside = (places < 1) | (places > nx) | (places % 1 != 0)
        _refuse(is_outside, lines, f"rows and columns are whole numbers from 1 to {nx}")
        rows, columns = places.T.astype(int) - 1
    if field.endswith("integer"):
        _refuse(entries % 1 != 0, lines, "the banner promises whole numbers")
    values = entries @ np.array([1, 1j][:parts]) if parts else np.ones(len(rows))
    if symmetry != "general":
        off = rows != columns
        mirrored = -values if is_skew else values.conj() if symmetry == "hermitian" else values
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirrored[off])
    if len(np.unique(rows * nx + columns)) < len(rows):
        notes.append("entries that are given twice, or in both halves of a symmetric file, add up")
    kappa = no_bonds(nx, np.result_type(values, float))
    np.add.at(kappa, (rows, columns), values)
    return _checks.hopping_matrix(kappa, hint="")
