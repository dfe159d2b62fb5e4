"""Tables of numbers in text, as programs and spreadsheets write them: a matrix, or edges."""

import cmath
import csv
import re
import reprlib
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._checks import Array
from .lattice import from_bonds, isolated_sites, listed, require_few_sites

MOST_LINES = 200_000
INDEX_HEADS = ("", "id", "index", "unnamed: 0")
END_HEADS = [("source", "target"), ("from", "to"), ("i", "j")]
# A spreadsheet's errors, such as #N/A, are no comments.
COMMENT = re.compile(r"^[ \t]*(%|```).*|#(?![A-Z/0]+[!?]|N/A).*", re.MULTILINE)
DECIMAL_COMMA = re.compile(r"\d,\d")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _number(cell: str) -> complex | None:
    if "_" in cell or "(" in cell:
        return None
    try:
        return complex(cell)
    except ValueError:
        try:  # with a decimal comma, Fortran's exponent, or i for j
            return complex(cell.lower().translate(str.maketrans(",di", ".ej", " ")))
        except ValueError:
            return None


def _lines(text: str) -> list[tuple[int, str]]:
    if text.count("\n") > MOST_LINES:
        raise ValueError(f"a table may have at most {MOST_LINES:,} lines")
    text = re.sub(r"\{(?:'weight': ([^{}]*))?\}", r"\1", text)  # from NetworkX
    text = COMMENT.sub("", text)
    # Brackets go, but for those around one real number, which may mean that it is negative.
    text = re.sub(r"[][]|\((?![\d.]+\)|\d+,\d+\)[;\t\"])([^()\n]*)\)", r"\1", text)
    numbered = enumerate(text.split("\n"), 1)
    return [(number, line) for number, line in numbered if line.strip(' \t,;"')]


def _rows(text: str) -> list[Row]:
    """The last line shows how cells are parted, since titles come first."""
    lines = _lines(text)
    last = next((line.strip() for _, line in reversed(lines) if re.search(r"\d", line)), "")
    if ";" in last.rstrip(";") or "\t" in last:
        delimiter = ";" if ";" in last else "\t"
    else:
        delimiter = "," if "," in last and not re.search(r"[\d.] +[-+.\d]", last) else " "
    if delimiter == " " or (delimiter == "\t" and any(_is_spaced(line) for _, line in lines[-9:])):
        return [Row(n, line.replace('"', "").rstrip("; \t").split()) for n, line in lines]
    rows = []
    for number, line in lines:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        while not cells[-1]:
            cells.pop()
        rows.append(Row(number, cells))
    return rows


def _is_spaced(line: str) -> bool:
    return re.search(r"\d +[-+.\d]|\t\t", line.strip()) is not None


def _is_title(row: Row, width: int) -> bool:
    """A row of data with one slip in it must not pass for a title."""
    numbers = [_number(cell) is not None for cell in row.cells if cell]
    return not all(numbers) and (len(row.cells) != width or 2 * sum(numbers) < len(numbers))


def _table(text: str, notes: list[str]) -> tuple[list[str], list[int], Array]:
    """The heads of the columns, if any, the numbers of the lines, and the values."""
    rows, heads = _rows(text), list[str]()
    if len(rows) > 1 and all(_number(row.cells[0]) is None for row in rows[1:]):  # labels
        width = len(rows[-1].cells)
        rows = [Row(line, cells[len(cells) == width :]) for line, cells in rows if width > 1]
    width, first = len(rows[-1].cells) if rows else 0, 0
    while first < len(rows) and _is_title(rows[first], width):
        heads, first = [cell.lower() for cell in rows[first].cells], first + 1
    if not (rows := rows[first:]):
        raise ValueError("there is no table of numbers: neither a matrix, nor two sites a line")
    numbering = ["", *map(str, range(width - 1))]
    if len(rows) > 1 and rows[0].cells == numbering:  # pandas numbers both rows and columns
        heads, rows = rows[0].cells, rows[1:]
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
    return heads, [row.line for row in rows], _checks.narrowed(values)


def _values(row: Row, width: int) -> Array:
    values = [_number(cell) for cell in row.cells]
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


def _kind_of(values: Array, heads: list[str]) -> str:
    square = _without_numbering(values)
    if values.shape[1] not in (2, 3):
        return "matrix"
    if len(square) != square.shape[1] or any(set(pair) <= set(heads) for pair in END_HEADS):
        return "edges"
    if not _may_be_edges(values):
        return "matrix"
    if len(values) == len(square) and np.allclose(values, values.conj().T):
        raise ValueError(
            "this is both a Hermitian matrix and a list of edges: give the format, matrix or edges"
        )
    return "edges"


def _from_edges(values: Array, heads: list[str], lines: list[int], notes: list[str]) -> Array:
    if values.shape[1] not in (2, 3):
        raise ValueError(
            f"line {lines[0]}: an edge is two sites and perhaps a weight, "
            f"got {values.shape[1]} numbers"
        )
    for pair in END_HEADS:
        if set(pair) <= set(heads):
            ends = [heads.index(head) for head in pair]
            values = values[:, ends + [k for k in range(len(heads)) if k not in ends]]
    weights = values[:, 2] if values.shape[1] == 3 else np.ones(len(values))
    kappa = from_bonds(values[:, :2], weights, None, [f"line {line}" for line in lines], notes)
    if values[:, :2].real.min() == 1:
        notes.append("there is no site 0, so the file is taken to count from 1")
        kappa = kappa[1:, 1:].copy()
    notes += isolated_sites(kappa)
    return kappa


def read_table(text: str, kind: str | None, notes: list[str]) -> Array:
    """Return kappa. `kind` is "matrix", "edges", or None to tell from the table."""
    heads, lines, values = _table(text, notes)
    if (kind or _kind_of(values, heads)) == "edges":
        return _from_edges(values, heads, lines, notes)
    if len(square := _without_numbering(values)) < len(values):
        notes.append(f"line {lines[0]} is taken to number the columns of a matrix")
        values = square
    if len(values) != values.shape[1]:
        raise ValueError(
            f"a table of {len(values)} rows and {values.shape[1]} columns is no square matrix"
            + ("" if kind else ", and no list of edges, which has 2 or 3 columns")
        )
    return _checks.hopping_matrix(values, hint="")
