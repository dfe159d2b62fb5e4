"""Results as labelled arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._checks import Array
from ..._optional import require


class Table(NamedTuple):
    axes: tuple[str, ...]
    mean: Array
    error: Array
    caution: str | None


def as_dataset(
    tables: Mapping[str, Table], coordinates: Mapping[str, Array], parameters: Mapping[str, Any]
) -> Any:
    """An axis of vectors gets a coordinate for each of their components."""
    variables: dict[str, tuple[tuple[str, ...], Array, dict[str, str]]] = {}
    labels: dict[str, tuple[str, Array]] = {}
    for name, table in tables.items():
        variables[name] = (
            table.axes,
            table.mean,
            {"caution": table.caution} if table.caution else {},
        )
        variables[f"{name}_error"] = table.axes, table.error, {}
    for axis, values in coordinates.items():
        parts = zip(
            [""] if values.ndim == 1 else "xyz", values.reshape(len(values), -1).T, strict=True
        )
        labels |= {axis + part: (axis, column) for part, column in parts}
    # NetCDF has no type for truth values.
    given = {k: int(v) if isinstance(v, bool) else v for k, v in parameters.items()}
    return require("xarray").Dataset(variables, labels, given)
