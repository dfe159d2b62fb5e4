"""All results of a run as labelled arrays, for xarray, JSON and text files."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Array
from ...qmc._analysis.dataset import Table
from ...qmc._series.statistics import Estimate
from .correlations import HERMITIAN
from .observables import GROUPS
from .scheme import CHARGES, key_of

if TYPE_CHECKING:
    from .results import Results

# The axis of momenta, by the particles that an operator removes: a twist shifts each differently.
MOMENTUM_AXES = ("q", "k", "p")


def measured_correlators(results: "Results") -> list[str]:
    return [
        name
        for name in CHARGES
        if key_of(name) in results and not results._histories[key_of(name)].is_void
    ]


def momenta_of(results: "Results", name: str) -> Array:
    """None of a molecule, or of a particle in a magnetic flux."""
    has_any = "cell" in results._lattice and len(results._zone.cell)
    return (
        results.momenta(name)
        if has_any and results._zone.has_momenta(CHARGES[name])
        else np.zeros((0, 3))
    )


def has_trace(results: "Results", name: str) -> bool:
    """Whether the cell has several orbitals, which the run has kept apart."""
    sites, schemes = (
        results._sites,
        (record.series[GROUPS[2]].shelf.layout.scheme for record in results._records),
    )
    trace = sites.mixture("trace", None)
    return bool(sites.sublattices.any()) and all(s[key_of(name)].resolves(trace) for s in schemes)


def _mixtures(results: "Results", name: str) -> dict[str, str]:
    """The values of `orbitals` that are tabulated, by the endings of their tables' names."""
    return {"": "sum"} | ({"_trace": "trace"} if has_trace(results, name) else {})


def _stacked(axes: tuple[str, ...], estimates: list[Estimate], caution: str | None) -> Table:
    mean, error = np.swapaxes([(each.mean, each.error) for each in estimates], 0, 1)
    return Table(axes, mean, error, caution)


def in_momenta(results: "Results") -> Iterator[tuple[str, Table]]:
    if (
        "greens" in results
        and not results._histories["greens"].is_void
        and len(momenta := momenta_of(results, "greens"))
    ):
        estimates = [results.occupation(k) for k in momenta]
        yield "occupation", _stacked(("k",), estimates, results.cautions.get("greens"))
    for name in measured_correlators(results):
        axis, caution = MOMENTUM_AXES[CHARGES[name]], results.cautions.get(key_of(name))
        momenta = momenta_of(results, name)
        for ending, orbitals in _mixtures(results, name).items() if len(momenta) else ():
            estimates = [results.correlator(name, q, orbitals=orbitals) for q in momenta]
            yield f"{name}_correlator_{axis}{ending}", _stacked((axis, "time"), estimates, caution)
            if name in HERMITIAN or not results.parameters["particles"]:
                estimates = [results.susceptibility(name, q, orbitals=orbitals) for q in momenta]
                yield f"{name}_susceptibility_{axis}{ending}", _stacked((axis,), estimates, caution)


def momentum_axes(results: "Results", tables: dict[str, Table]) -> dict[str, Array]:
    """Those that these tables have."""
    axes = {axis for table in tables.values() for axis in table.axes}
    named = {MOMENTUM_AXES[charge]: name for name, charge in CHARGES.items()}
    return {axis: results.momenta(name) for axis, name in named.items() if axis in axes}


def _write_correlator(
    results: "Results", path: Path, title: str, key: str, bins: tuple[Array, Array], error: Array
) -> None:
    mean, deviations = bins
    header = [f"{title}: beta = {results.parameters['beta']!r}"]
    header += [f"caution: {results.cautions[key]}"] if key in results.cautions else []
    header += [f"tau, mean, error, and {len(mean)} entries of the covariance of the means"]
    table = np.column_stack(
        [results._step * np.arange(len(mean)), mean, error, deviations.T @ deviations]
    )
    np.savetxt(path, table, "%.12e", header="\n".join(header))


def export(results: "Results", folder: Path) -> None:
    if not measured_correlators(results):
        results["exciton"]  # says why there is nothing
    folder.mkdir(parents=True, exist_ok=True)
    modes = [None, *range(len(results._lattice["levels"]))] if "exciton" in results else []
    for mode in modes:
        name, label = ("exciton", "exciton") if mode is None else ("one_body", f"one_body_{mode}")
        bins = results._correlator(name, mode)
        _write_correlator(
            results,
            folder / f"{label}.txt",
            label,
            name,
            bins,
            results._estimate(name, *bins).error,
        )
    for name in measured_correlators(results):
        chosen: list[tuple[str, str, Array | None, str]] = [("local", "local", None, "sum")]
        momenta = momenta_of(results, name)
        for ending, orbitals in _mixtures(results, name).items() if len(momenta) else ():
            for index, q in enumerate(momenta):
                where = f"at {(q.round(12) + 0).tolist()}{ending.replace('_', ', ')}"
                chosen.append((f"{index}{ending}", where, q, orbitals))
        for label, where, q, orbitals in chosen:
            key, mean, deviations = results._correlator_bins(
                name, results._weights(name, q, orbitals)
            )
            error = results.correlator(name, q, orbitals=orbitals).error
            title = f"{name}, local" if q is None else f"{name} {where}"
            _write_correlator(
                results, folder / f"{name}_{label}.txt", title, key, (mean, deviations), error
            )
    tables = {name: table for name, table in in_momenta(results) if len(table.axes) == 1}
    for name, table in tables.items():
        header = [
            name,
            *([f"caution: {table.caution}"] if table.caution else []),
            "the momentum's x, y and z, mean, error",
        ]
        columns = [momentum_axes(results, {name: table})[table.axes[0]], table.mean, table.error]
        np.savetxt(
            folder / f"{name}.txt", np.column_stack(columns), "%.12e", header="\n".join(header)
        )
