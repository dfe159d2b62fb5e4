"""Results as text and as JSON."""

import json
import textwrap
from typing import Any

import numpy as np

from ..._checks import Array
from ..._kernels.fermion.sublattices import sublattice_signs
from .._results import GLOBAL_ACCEPTED, GLOBAL_TRIED, LOCAL, Results, details
from .._statistics import Estimate, estimate_chains

LABELS = {
    "phase": "average phase",
    "energy": "energy",
    "density": "density",
    "double_occupancy": "double occupancy",
    "spin": "staggered spin",
    "charge": "staggered charge",
    "pair": "uniform pairs",
    "spin_susceptibility": "staggered chi spin",
    "charge_susceptibility": "uniform chi charge",
    "exciton": "exciton at beta/2",
}


def _headline(results: Results, name: str) -> Estimate:
    """One number for each observable."""
    signs = sublattice_signs(details(results)[0]["kappa"])
    if name == "exciton":
        nt = len(results[name].mean)
        return results.project(name, np.arange(nt) == nt // 2)
    if LABELS[name].startswith(("staggered", "uniform")):
        pattern = signs if LABELS[name].startswith("staggered") else signs**2
        return results.project(name, np.outer(pattern, pattern) / len(signs))
    return results[name]


def _acceptances(results: Results) -> dict[str, float]:
    counts = sum((record.counts for record in details(results)[1]), np.zeros(4))
    rates = {"acceptance": counts[LOCAL] / results.length} if results.length else {}
    if counts[GLOBAL_TRIED]:
        rates["global_acceptance"] = counts[GLOBAL_ACCEPTED] / counts[GLOBAL_TRIED]
    if radial := _of_trajectories(results, "radial_accepted"):
        rates["radial_acceptance"] = np.concatenate(radial).mean()
    return rates


def _of_trajectories(results: Results, name: str) -> list[Array]:
    series = [record.trajectories.get(name, ()) for record in details(results)[1]]
    return [np.asarray(values) for values in series if len(values)]


def _line(label: str, result: Estimate) -> str:
    return f"{label:18} {result.mean:10.6g} +- {result.error:<9.2g} tau = {result.tau:<5.1f}"


def as_text(results: Results) -> str:
    given, (lattice, records, _) = results.parameters, details(results)
    u = ",".join(f"{value:g}" for value in np.atleast_1d(given["u"]))
    updates = "trajectories" if given["method"] == "hmc" else "passes"
    filling = (
        f"{given['particles']} of each spin" if given["particles"] else f"mu = {given['mu']:g}"
    )
    lines = [
        f"{given['lattice']}, {len(lattice['kappa'])} sites: U = {u}, beta = {given['beta']:g}, "
        f"nt = {given['nt']}, {filling}, {given['basis']} basis",
        f"{results.length} of {sum(each.planned for each in records)} {updates} in "
        f"{len(records)} chain(s)",
    ]
    if not results:
        return "\n".join([*lines, "too few measurements for results"])
    lines += [f"{k.replace('_', ' '):18} {rate:10.3f}" for k, rate in _acceptances(results).items()]
    if weights := [np.exp(-np.maximum(h, -300)) for h in _of_trajectories(results, "delta_h")]:
        plain = estimate_chains(weights, [np.ones(len(each)) for each in weights])
        lines.append(_line("exp(-delta H)", plain).rstrip())
    notes: list[str] = []
    for name in [name for name in (*LABELS, "one_body") if name in results]:
        caution = results.cautions.get(name)
        if caution and caution not in notes:
            notes.append(caution)
        mark = f"  caution {notes.index(caution) + 1}" if caution else ""
        if name in LABELS and is_defined(results, name):
            label = LABELS[name].replace("beta/2", "beta/8" if given["particles"] else "beta/2")
            lines.append((_line(label, _headline(results, name)) + mark).rstrip())
        elif caution:
            lines.append(f"{LABELS.get(name, 'one-body correlator'):53}{mark}")
    lines += [
        textwrap.fill(f"caution {number}: {note}", 100, subsequent_indent="  ")
        for number, note in enumerate(notes, 1)
    ]
    return "\n".join(lines)


def is_defined(results: Results, name: str) -> bool:
    try:
        return results[name] is not None
    except (KeyError, ValueError):
        return False


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


def as_json(results: Results) -> str:
    """Each observable by name, beside `parameters` and `length`. What is not defined is null."""
    report = {"parameters": {name: _plain(value) for name, value in results.parameters.items()}}
    for name in results:
        values = vars(results[name]) if is_defined(results, name) else {}
        report[name] = {key: _plain(values.get(key)) for key in ("mean", "error", "tau")}
        report[name]["caution"] = results.cautions.get(name)
    return json.dumps(report | {"length": results.length} | _acceptances(results), allow_nan=False)
