"""The cells of a table in text, as programs and spreadsheets write them."""

import csv
import re
from typing import NamedTuple

from .lattice import listed

MOST_LINES = 200_000
# A spreadsheet's errors, such as #N/A, are no comments.
COMMENT = re.compile(r"^[ \t]*(%|```).*|#(?![A-Z/0]+[!?]|N/A).*", re.MULTILINE)
REAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[dDeE][-+]?\d+)?"
PAIR = re.compile(rf"\( *({REAL}) *[,;\t] *({REAL}) *\)")


class Row(NamedTuple):
    line: int
    cells: list[str]


def number(cell: str) -> complex | None:
    if "_" in cell or "(" in cell or cell.lower() in ("i", "j"):
        return None
    try:
        return complex(cell)
    except ValueError:
        try:  # with a decimal comma, Fortran's exponent, or i for j
            return complex(cell.lower().translate(str.maketrans(",di", ".ej", " ")))
        except ValueError:
            return None


def _without_attributes(text: str, notes: list[str]) -> str:
    """NetworkX writes a dictionary after each edge, and the repr of NumPy's numbers."""
    text, others = re.sub(r"\b(?:np|numpy)\.\w+\(([^()\n]*)\)", r"\1", text), set[str]()

    def weight(match: re.Match[str]) -> str:
        attributes = dict(re.findall(r"['\"](\w[^'\"]*)['\"]: *([^,]*)", match[1]))
        others.update(attributes.keys() - {"weight"})
        return str(attributes.get("weight", "")) if attributes or not match[1] else match[0]

    text = re.sub(r"\{([^{}\n]*)\}", weight, text)
    if others:
        notes.append(f"only the attribute weight is read, and not {listed(sorted(others))}")
    return text


def _with_complex_numbers(line: str) -> str:
    """In the place of the (re,im) of Fortran and C++."""
    pairs = list(PAIR.finditer(line))
    if len(pairs) == 1 and not line[: pairs[0].start()].strip(' \t["'):
        if "." not in pairs[0][0] or ", " in pairs[0][0]:
            return line  # the ends of an edge
    elif re.search(r"\(\d+,\d+\)", line) and re.search('[;\t"]', line) and "." not in line:
        return line  # perhaps a spreadsheet's negative number, with a decimal comma
    return PAIR.sub(lambda pair: f"{pair[1]}{'+' * (pair[2][0] not in '+-')}{pair[2]}j", line)


def _lines(text: str, notes: list[str]) -> list[tuple[int, str]]:
    if text.count("\n") > MOST_LINES:
        raise ValueError(f"a table may have at most {MOST_LINES:,} lines")
    text = COMMENT.sub("", _without_attributes(text, notes))
    text = "\n".join(map(_with_complex_numbers, text.split("\n")))
    # Brackets go, but for those around one real number, which may mean that it is negative.
    text = re.sub(r"[][]|\((?![\d.]+\)|\d+,\d+\)[;\t\"])([^()\n]*)\)", r"\1", text)
    numbered = enumerate(text.split("\n"), 1)
    return [(count, line) for count, line in numbered if line.strip(' \t,;"')]


def rows_of(text: str, notes: list[str]) -> list[Row]:
    """The last line shows how cells are parted, since titles come first."""
    lines = _lines(text, notes)
    last = next((line.strip() for _, line in reversed(lines) if re.search(r"\d", line)), "")
    if ";" in last.rstrip(";") or "\t" in last:
        delimiter = ";" if ";" in last else "\t"
    else:
        delimiter = "," if "," in last and not re.search(r"[\d.] +[-+.\d]", last) else " "
    if delimiter == " " or (delimiter == "\t" and any(_is_spaced(line) for _, line in lines[-9:])):
        return [Row(n, line.replace('"', "").rstrip("; \t").split()) for n, line in lines]
    rows = []
    for count, line in lines:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(Row(count, cells))
    return [row for row in rows if row.cells]


def _is_spaced(line: str) -> bool:
    return re.search(r"\d +[-+.\d]|\t\t", line.strip()) is not None
