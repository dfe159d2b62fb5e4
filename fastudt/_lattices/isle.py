"""The YAML lattice files of isle and NSL.

Only YAML's tree of text nodes is built, never objects, so no tag can run code and no alias can
multiply. Numbers are parsed here, because YAML 1.1 takes 1e-1 for text and 010 for eight.
"""

import math
import re
import reprlib
from typing import Any

import numpy as np

from .._checks import Array
from .._optional import require
from .lattice import MOST_SITES, Lattice, isolated_sites, listed
from .text import decode

LARGEST_FILE = 2**21
DEEPEST_NESTING = 16
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
INDEX = re.compile(r"\+?\d{1,9}(\.0*)?", re.ASCII)
LATTICE_KEYS = ("system", "name", "nions", "positions", "adjacency", "hopping")
# NSL's Hamiltonian is ours, so its parameters change only their names.
PARAMETERS = {"U": "u", "beta": "beta", "Nt": "nt", "mu": "mu"}


def read_yaml(content: bytes, default_name: str, notes: list[str]) -> Lattice:
    yaml = require("yaml")
    if len(content) > LARGEST_FILE:
        raise ValueError(f"a YAML lattice may have at most {LARGEST_FILE // 2**20} MiB")
    try:
        return _lattice_from(_parse(decode(content)), default_name, notes)
    except yaml.YAMLError as error:
        raise ValueError(str(error)) from None


def _parse(text: str) -> Any:
    yaml = require("yaml")
    loader, depth = getattr(yaml, "CBaseLoader", yaml.BaseLoader), 0
    for event in yaml.parse(text, loader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > DEEPEST_NESTING:
            raise _fault(event, "the nesting", f"is deeper than {DEEPEST_NESTING} levels")
        if "python/" in (getattr(event, "tag", None) or ""):
            raise _fault(event, f"the tag {event.tag}", "asks for code to be run")
    root = yaml.compose(text, loader)
    if root is None:
        raise ValueError("the file is empty")
    return root


def _fault(node: Any, entry: str, problem: str) -> ValueError:
    return ValueError(f"line {node.start_mark.line + 1}: {entry} {problem}")


def _shown(node: Any) -> str:
    return reprlib.repr(node.value) if node.id == "scalar" else f"a {node.id}"


def _mapping(node: Any, entry: str) -> dict[str, Any]:
    if node.id != "mapping":
        raise _fault(
            node, entry, f"must be a mapping with adjacency and hopping, got {_shown(node)}"
        )
    result = {}
    for key, value in node.value:
        if key.id == "scalar" and key.value in LATTICE_KEYS:
            if key.value in result:
                raise _fault(key, _shown(key), "is given twice")
            result[key.value] = value
    return result


def _sequence(node: Any, entry: str, lengths: range | None = None) -> list[Any]:
    if node.id != "sequence":
        raise _fault(node, entry, f"must be a list, got {_shown(node)}")
    if lengths is not None and len(node.value) not in lengths:
        wanted = " or ".join(map(str, lengths))
        raise _fault(node, entry, f"must have {wanted} entries, got {len(node.value)}")
    return list(node.value)


def _number(node: Any, entry: str) -> float:
    short = node.id == "scalar" and len(node.value) < 100
    if not (short and NUMBER.fullmatch(node.value) and math.isfinite(float(node.value))):
        raise _fault(node, entry, f"must be a finite number, got {_shown(node)}")
    return float(node.value)


def _whole_number(node: Any, entry: str, allowed: range) -> int:
    whole = node.id == "scalar" and len(node.value) < 100 and INDEX.fullmatch(node.value)
    if not whole or int(float(node.value)) not in allowed:
        raise _fault(
            node, entry, f"must be a whole number from {allowed[0]} to {allowed[-1]}, "
            f"got {_shown(node)}",
        )  # fmt: skip
    return int(float(node.value))


def _positions(fields: dict[str, Any]) -> Array | None:
    """None if the file does not say how many sites there are."""
    count = None
    if "nions" in fields:
        count = _whole_number(fields["nions"], "nions", range(1, MOST_SITES + 1))
    if "positions" not in fields:
        return None if count is None else np.zeros((count, 3))
    node = fields["positions"]
    rows = _sequence(node, "positions", None if count is None else range(count, count + 1))
    if not 0 < len(rows) <= MOST_SITES:
        raise _fault(node, "positions", f"must list 1 to {MOST_SITES} sites, got {len(rows)}")
    positions = np.zeros((len(rows), 3))
    for site, row in enumerate(rows):
        for axis, value in enumerate(_sequence(row, f"positions[{site}]", range(1, 4))):
            positions[site, axis] = _number(value, f"positions[{site}][{axis}]")
    return positions


def _bonds(fields: dict[str, Any], sites: range, notes: list[str]) -> dict[tuple[int, int], float]:
    pairs, hopping = _sequence(fields["adjacency"], "adjacency"), fields["hopping"]
    if hopping.id == "scalar":
        strengths = [_number(hopping, "hopping")] * len(pairs)
    else:
        entries = _sequence(
            hopping, "hopping, one for each bond,", range(len(pairs), len(pairs) + 1)
        )
        strengths = [_number(value, f"hopping[{index}]") for index, value in enumerate(entries)]
    bonds: dict[tuple[int, int], float] = {}
    repeats = []
    for index, (pair, strength) in enumerate(zip(pairs, strengths, strict=True)):
        entry = f"adjacency[{index}]"
        ends = _sequence(pair, entry, range(2, 3))
        low, high = sorted(_whole_number(end, f"a site of {entry}", sites) for end in ends)
        if (low, high) in bonds:
            repeats.append(f"[{low}, {high}] = {strength:g}")
        bonds[low, high] = strength
    if repeats:
        notes.append(
            f"a bond listed twice keeps its last hopping, as in isle, and not the sum: "
            f"{listed(repeats)}"
        )
    return bonds


def _parameters(section: Any, notes: list[str]) -> dict[str, Any] | None:
    """The lattice is of use without them, so a fault here is only a note."""
    found: dict[str, Any] = {}
    for key, name in PARAMETERS.items():
        nodes = [value for label, value in section.value if label.value == key]
        try:
            values = {
                _whole_number(node, key, range(1, 10**9)) if name == "nt" else _number(node, key)
                for node in nodes
            }
            if len(values) > 1:
                raise _fault(nodes[-1], key, "is given twice")
        except ValueError as error:
            notes.append(f"{error}; it is not used")
            continue
        if values:
            found[name] = values.pop()
    return found or None


def _lattice_from(section: Any, default_name: str, notes: list[str]) -> Lattice:
    fields = _mapping(section, "the file")
    if "adjacency" not in fields and "system" in fields:
        section = fields["system"]
        fields = _mapping(section, "system")
    for key in ("adjacency", "hopping"):
        if key not in fields:
            raise ValueError(f"{key} is missing, both at the top and under system")
    positions = _positions(fields)
    bonds = _bonds(fields, range(MOST_SITES if positions is None else len(positions)), notes)
    if positions is None:
        if not bonds:
            raise ValueError("there are no sites: adjacency is empty, and positions is missing")
        positions = np.zeros((max(high for _, high in bonds) + 1, 3))
    kappa = np.zeros((len(positions), len(positions)))
    for (low, high), strength in bonds.items():
        kappa[low, high] = kappa[high, low] = strength
    named = "name" in fields and fields["name"].id == "scalar" and fields["name"].value
    notes += isolated_sites(kappa)
    return Lattice(named or default_name, kappa, positions, _parameters(section, notes))
