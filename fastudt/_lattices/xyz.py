"""The many dialects of .xyz, rewritten as the one that ASE reads."""

import re

from .._optional import require
from .text import NUMBER

LATTICE = re.compile(r"""\blattice\s*=\s*("[^"]*"?|'[^']*'?|\{[^}]*\}?|\[[^=]*\])""", re.I)
PROPERTIES = re.compile(r"\bproperties\s*=\s*\"?(\w+:[RISL]:\d[\w:]*)", re.I)
PERIODIC = re.compile(r"\bpbc\s*=\s*[\"'{[]?((?:[\s,]*(?:true|false|[tf01])\b){1,3})", re.I)
# In sisl's older files, an axis is periodic if the cell has images along it.
SISL_CELL = re.compile(rf"\bcell\s*=\s*\"?((?:\s*{NUMBER}(?![\d.])){{9}})", re.I)
SISL_IMAGES = re.compile(r"\bnsc\s*=\s*\"?\s*(\d+)\s+(\d+)\s+(\d+)", re.I)


def _title(line: str, notes: list[str]) -> str:
    """Only the keys that describe the structure: ASE would take free text for keys too."""
    keys = {}
    lattice = LATTICE.search(line) or SISL_CELL.search(line)
    words = re.findall(NUMBER, re.sub(r",(?=\S*\.|\s)", " ", lattice[1])) if lattice else []
    if len(words) == 9:
        keys["Lattice"] = " ".join(words).translate(str.maketrans("dD,", "ee."))
    elif len(words) > 2:
        raise ValueError(f"the Lattice in the title has {len(words)} numbers, and must have 9")
    elif (rest := re.search("cell|lattice|box", line, re.I)) and (
        len(re.findall(NUMBER, line[rest.end() :])) >= 6
    ):
        notes.append('a cell in the title is not read; write it as Lattice="ax ay az bx … cz"')
    if periodic := PERIODIC.search(line):
        flags = ["FT"[word[0] in "tT1"] for word in re.findall(r"\w+", periodic[1])]
        keys["pbc"] = " ".join(flags)
    elif images := SISL_IMAGES.search(line):
        keys["pbc"] = " ".join("FT"[int(count) > 1] for count in images.groups())
    if properties := PROPERTIES.search(line):
        keys["Properties"] = properties[1]
    return " ".join(f'{key}="{value}"' for key, value in keys.items())


def _with_symbol(line: str) -> str:
    """In the place of an atomic number, of a label such as C12, or of a count and a symbol."""
    symbols = require("ase.data").chemical_symbols
    first, *rest = line.split()
    if first.isdecimal() and rest and rest[0][0].isalpha():
        first, *rest = rest
    if (number := re.fullmatch(r"(\d{1,3})(\.0*)?", first)) and int(number[1]) < len(symbols):
        first = symbols[int(number[1])]
    elif label := re.fullmatch(r"([A-Za-z]{1,2})[-_(:]?\d\S*|\d+([A-Za-z]{1,2})", first):
        first = label[1] or label[2]
    return " ".join([first, *rest])


def tidy(text: str, notes: list[str]) -> str:
    """Also without a title above the count, or blank rows among the atoms."""
    lines, tidied, most = iter(text.split("\n")), list[str](), text.count("\n")
    starts_with_species, of_title = True, list[str]()
    for line in lines:
        if re.fullmatch(r"\s*\d{1,99}\s*", line):
            if int(line) > most:
                raise ValueError(f"the file promises {int(line):,} atoms, but it is cut short")
            title = _title(next(lines, ""), of_title := [])
            starts_with_species = not re.search('Properties="(?!species)', title)
            tidied += [line, title]
        elif tidied and line.strip():
            row = re.sub(r"(?<=\d),(?=\d)", ".", line) if "." not in line else line
            tidied.append(_with_symbol(row) if starts_with_species else row)
    if not tidied:
        raise ValueError("an .xyz file must start with the number of atoms")
    notes += of_title
    return "\n".join([*tidied, ""])
