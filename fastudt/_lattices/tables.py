"""A table of numbers as a lattice: a matrix, or a list of edges."""

import cmath
import re
import reprlib

import numpy as np

from .. import _checks
from .._checks import Array
from .lattice import from_bonds, isolated_sites, listed, require_few_sites
from .rows import Row, number, rows_of

INDEX_HEADS = ("", "id", "index", "unnamed: 0")
END_HEADS = [("source", "target"), ("from", "to"), ("i", "j")]
WEIGHT_HEADS = ("hopping", "kappa", "t", "weight")
DECIMAL_COMMA = re.compile(r"\d,\d")


def _is_title(row: Row, width: int) -> bool:
    """A row of data with one slip in it, or with a remark, must not pass for a title."""
    numbers = [number(cell) is not None for cell in row.cells if cell]
    is_short_of_numbers = len(row.cells) != width or 2 * sum(numbers) < len(numbers)
    return not all(numbers) and not all(numbers[:2]) and is_short_of_numbers


def _without_titles(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The heads of the columns, if any, and the rows below them."""
    if len(rows) > 1 and all(number(row.cells[0]) is None for row in rows[1:]):  # labels
        width = len(rows[-1].cells)
        rows = [Row(line, cells[len(cells) == width :]) for line, cells in rows if width > 1]
    heads, width, first = list[str](), len(rows[-1].cells) if rows else 0, 0
    while first < len(rows) and _is_title(rows[first], width):
        heads, first = [cell.lower() for cell in rows[first].cells], first + 1
    if not (rows := rows[first:]):
        raise ValueError("there is no table of numbers: neither a matrix, nor two sites a line")
    if len(rows) > 1 and rows[0].cells == ["", *map(str, range(width - 1))]:
        return rows[0].cells, rows[1:]  # pandas numbers both rows and columns
    return heads, rows


def _without_text(
    heads: list[str], rows: list[Row], notes: list[str]
) -> tuple[list[str], list[Row]]:
    """Drop each column that has words and no number."""
    numeric, worded = set[int](), set[int]()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if number(cell) is not None:
                numeric.add(column)
            elif cell[:1].isalpha():
                worded.add(column)
    if not (dropped := worded - numeric) or len(rows) == 1 or len(numeric) < 2:
        return heads, rows
    names = [heads[k] if k < len(heads) else k + 1 for k in sorted(dropped)]
    notes.append(f"columns of text are left out: {listed(names)}")

    def kept(cells: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(cells) if column not in dropped]

    return kept(heads), [Row(line, kept(cells)) for line, cells in rows]


def _opening_count(rows: list[Row], kind: str | None, notes: list[str]) -> int | None:
    """The number of sites, if the first row counts them, and perhaps the rows or bonds below."""
    (line, cells), body = rows[0], rows[1:]
    is_square = all(len(row.cells) == len(rows) for row in rows)
    if not body or (is_square and kind != "edges"):
        return None
    if not 1 <= len(cells) <= 3 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return None
    sites, *others = map(int, cells)
    if others in ([], [sites]) and all(len(row.cells) == len(body) == sites for row in body):
        return sites
    ends = [frozenset(row.cells[:2]) for row in body]
    named = [
        int(end.real)
        for end in map(number, set().union(*ends))
        if end is not None and cmath.isfinite(end)
    ]
    if not named or others[:-1] not in ([], [sites]) or max(named) - (min(named) > 0) >= sites:
        return None
    if not others or others[-1] in (len(body), len(set(ends))):
        return sites
    if max(named) + (min(named) == 0) == sites and others[-1] >= sites:
        notes.append(
            f"line {line} is taken for a bond: as counts, it does not fit the {len(body)} below"
        )
    return None


def _table(heads: list[str], rows: list[Row], notes: list[str]) -> tuple[list[str], Array]:
    """The heads that name a column, and the values."""
    width = len(rows[-1].cells)
    require_few_sites(width - 1)
    lacks_weights = {len(row.cells) for row in rows} == {2, 3}
    are_distinct = len({frozenset(row.cells[:2]) for row in rows[:3]}) == len(rows)
    if lacks_weights and (len(rows) > 3 or are_distinct):  # and so no matrix with a gap
        bare = [row.line for row in rows if len(row.cells) == 2]
        notes.append(f"the weight is 1 where there is none, on the lines {listed(bare)}")
        rows, width = [Row(line, [*cells, "1"][:3]) for line, cells in rows], 3
        heads = heads or ["i", "j", "weight"]
    values = np.array([_values(row, len(rows[0].cells)) for row in rows])
    _refuse_mixed_marks(rows)
    heads = heads if len(heads) == width else []
    if heads and heads[0] in INDEX_HEADS and width > 1:
        heads, values = heads[1:], values[:, 1:]
    return heads, _checks.narrowed(values)


def _values(row: Row, width: int) -> Array:
    values = [number(cell) for cell in row.cells]
    for cell, value in zip(row.cells, values, strict=True):
        if value is None or not cmath.isfinite(value):
            shown = reprlib.repr(cell) if cell else "an empty cell"
            raise ValueError(f"line {row.line}: {shown} is not a finite number")
    if len(values) != width:
        raise ValueError(f"line {row.line} has {len(values)} numbers, but the first has {width}")
    return np.array(values, complex)


def _refuse_mixed_marks(rows: list[Row]) -> None:
    comma = next((row for row in rows if DECIMAL_COMMA.search(" ".join(row.cells))), None)
    point = comma and next((row for row in rows if "." in "".join(row.cells)), None)
    if comma and point:
        raise ValueError(
            f"line {comma.line} has a comma in a number, and line {point.line} a point: "
            "use one decimal mark, and none for thousands"
        )


def _may_be_edges(values: Array) -> bool:
    ends = np.sort(values[:, :2].real, axis=1)
    return bool(
        values.shape[1] in (2, 3)
        and ((ends >= 0) & (ends % 1 == 0)).all()
        and (ends[:, 0] != ends[:, 1]).all()
        and len(np.unique(ends, axis=0)) == len(ends)
    )


def _without_numbering(values: Array) -> Array:
    """Of the columns, in a row above a square."""
    width = values.shape[1]
    is_numbering = values[0, 0] in (0, 1) and (np.diff(values[0]) == 1).all()
    return values[1:] if len(values) == width + 1 and is_numbering else values


def _edge_columns(heads: list[str]) -> list[int]:
    """Those of both ends and of the weight, if the heads tell them."""
    ends = next((pair for pair in END_HEADS if set(pair) <= set(heads)), None)
    if ends is None:
        return []
    others = [head for head in heads if head not in ends]
    weights = [head for head in others if head in WEIGHT_HEADS or len(others) == 1]
    return [heads.index(head) for head in (*ends, *weights)] if len(weights) == bool(others) else []


def _kind_of(values: Array, heads: list[str]) -> str:
    square = _without_numbering(values)
    is_square = len(square) == square.shape[1]
    # The sites of a large matrix may have letters for names.
    if _edge_columns(heads) and not (is_square and len(heads) > 8):
        return "edges"
    if values.shape[1] not in (2, 3):
        return "matrix"
    if not is_square:
        return "edges"
    if not _may_be_edges(values):
        return "matrix"
    if len(values) == len(square) and np.allclose(values, values.conj().T):
        raise ValueError(
            "this is both a Hermitian matrix and a list of edges: give the format, matrix or edges"
        )
    return "edges"


def _from_edges(
    values: Array, heads: list[str], lines: list[int], sites: int | None, notes: list[str]
) -> Array:
    if columns := _edge_columns(heads):
        if unused := [head for column, head in enumerate(heads) if column not in columns]:
            notes.append(f"these columns are left out: {listed(unused)}")
        values = values[:, columns]
    if values.shape[1] not in (2, 3):
        raise ValueError(
            f"line {lines[0]}: an edge is two sites and perhaps a weight, "
            f"got {values.shape[1]} numbers"
        )
    ends, first = values[:, :2], int(values[:, :2].real.min() == 1)
    weights = values[:, 2] if values.shape[1] == 3 else np.ones(len(values))
    places = [f"line {line}" for line in lines]
    kappa = from_bonds(ends, weights, sites and sites + first, places, notes)
    if first:
        notes.append("there is no site 0, so the file is taken to count from 1")
        kappa = kappa[1:, 1:].copy()
    notes += isolated_sites(kappa)
    return kappa


def read_table(text: str, kind: str | None, notes: list[str]) -> Array:
    """Return kappa. `kind` is "matrix", "edges", or None to tell from the table."""
    heads, rows = _without_text(*_without_titles(rows_of(text, notes)), notes)
    if sites := _opening_count(rows, kind, notes):
        notes.append(
            f"line {rows.pop(0).line} is taken for counts, of {sites} sites, and not for data"
        )
    (heads, values), lines = _table(heads, rows, notes), [row.line for row in rows]
    if (kind or _kind_of(values, heads)) == "edges":
        return _from_edges(values, heads, lines, sites, notes)
    if len(square := _without_numbering(values)) < len(values):
        notes.append(f"line {lines[0]} is taken to number the columns of a matrix")
        values = square
    if len(values) != values.shape[1]:
        raise ValueError(
            f"a table of {len(values)} rows and {values.shape[1]} columns is no square matrix"
            + ("" if kind else ", and no list of edges, which has 2 or 3 columns")
        )
    return _checks.hopping_matrix(values, hint="")
