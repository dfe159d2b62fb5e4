"""Print the oldest versions that pyproject.toml allows: python tools/oldest.py [EXTRA ...]."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def pins(requirements: list[str]) -> Iterator[str]:
    for requirement in requirements:
        if extras := re.fullmatch(r"fastudt\[(.*)\]", requirement):
            for extra in extras[1].split(","):
                yield from pins(PROJECT["optional-dependencies"][extra.strip()])
        elif floor := re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", requirement):
            yield f"{floor[1]}=={floor[2]}"
        else:
            sys.exit(f"pyproject.toml gives no plain floor in {requirement!r}")


if __name__ == "__main__":
    asked = [f"fastudt[{extra}]" for extra in sys.argv[1:]]
    print(*dict.fromkeys(pins(PROJECT["dependencies"] + asked)), sep="\n")
