"""Results as text and as JSON."""

import json
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array
from .._lattices.lattice import listed
from .._lattices.staggering import neighbour_weights, staggering
from ..hubbard._measure import results as of_model
from ..hubbard._measure import tables
from ..hubbard._measure.observables import GROUPS
from ..hubbard._measure.scheme import key_of
from ..hubbard._molecules import BOLTZMANN
from ..qmc._results import Results
from ..qmc._series.averages import details
from ..qmc._series.series import GLOBAL_ACCEPTED, GLOBAL_TRIED, IN_TIME, LOCAL, PAIRS
from ..qmc._series.statistics import Estimate, estimate_chains

LABELS = {
    "phase": "average phase",
    "energy": "energy",
    "pi_energy": "pi energy",
    "charge_gap": "charge gap",
    "singlet_gap": "singlet gap",
    "triplet_gap": "triplet gap",
    "density": "density",
    "double_occupancy": "double occupancy",
    "displacement": "displacement",
    "displacement_squared": "displacement^2",
    "phonon_energy": "phonon energy",
    "compressibility": "compressibility",
    "superfluid_density": "superfluid density",
    "spin": "staggered spin",
    "charge": "staggered charge",
    "pair": "uniform pairs",
    "spin_susceptibility": "staggered chi spin",
    "spin_correlator": "staggered chi spin",
    "charge_susceptibility": "uniform chi charge",
    "exciton": "exciton at beta/2",
}
# The correlators whose sum over time and over all sites is printed.
UNIFORM = {
    "pair": "uniform chi pair",
    "d_wave": "uniform chi d-wave",
    "extended_s": "uniform chi ext. s",
}
SUMMED = tuple(map(key_of, UNIFORM))


class Notes:
    """Cautions, numbered in the order in which they are met."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def mark(self, caution: str | None) -> str:
        if not caution:
            return ""
        return f"  caution {self._numbers.setdefault(caution, len(self._numbers) + 1)}"

    def lines(self) -> list[str]:
        return [
            textwrap.fill(f"caution {number}: {note}", 100, subsequent_indent="  ")
            for note, number in self._numbers.items()
        ]


def label(results: Results, name: str) -> str:
    if kind := results._kinds.get(name):
        is_array = kind in (IN_TIME, PAIRS) or (
            is_defined(results, name) and np.ndim(results[name].mean)
        )
        return name + {IN_TIME: ", local chi", PAIRS: ", local"}.get(
            kind, ", mean" * bool(is_array)
        )
    if name == "phase":
        return LABELS[name]
    text = LABELS[name].replace("beta/2", "beta/8" if results.parameters["particles"] else "beta/2")
    is_frustrated = "staggered" in text and not staggering(details(results)[0]["kappa"])
    return text.replace("staggered", "neighbour") if is_frustrated else text


def _own_headline(results: Results, name: str) -> Estimate:
    found = results[name]
    if results._kinds[name] == IN_TIME:
        is_hermitian = results._family(name, IN_TIME).is_hermitian
        if results._is_thermal or is_hermitian:
            return results.susceptibility(name)
        return results.project(name, np.full(len(found.mean), results._step))
    weights = (
        np.eye(len(found.mean)) if results._kinds[name] == PAIRS else np.ones(np.shape(found.mean))
    )
    return results.project(name, weights / weights.sum()) if weights.ndim else found


def headline(results: Results, name: str) -> Estimate:
    """One number for each observable."""
    if name in results._kinds:
        return _own_headline(results, name)
    kappa = details(results)[0]["kappa"]
    if name == "exciton":
        nt = len(results[name].mean)
        return results.project(name, np.arange(nt) == nt // 2)
    if LABELS[name].startswith("uniform"):
        return results.project(name, np.full(kappa.shape, 1 / len(kappa)))
    if not LABELS[name].startswith("staggered"):
        return results[name]
    pattern = staggering(kappa)
    signs = None if pattern is None else np.outer(pattern.signs, pattern.signs)
    weights = neighbour_weights(kappa) if signs is None else signs / len(kappa)
    if name == "spin_correlator":
        return results._estimate(*results._integral("spin", weights), 0)
    return results.project(name, weights)


def _missing_ranks(results: Results) -> list[int]:
    return sorted({rank for record in details(results)[1] for rank in record.missing_ranks})


def _shortened(couplings: Array) -> str:
    """Values that repeat from cell to cell are shown once."""
    sizes = (size for size in range(1, len(couplings) + 1) if len(couplings) % size == 0)
    size = next(size for size in sizes if (couplings.reshape(-1, size) == couplings[:size]).all())
    if len(couplings) <= 8:
        size = len(couplings)
    return ",".join(f"{value:g}" for value in couplings[:size]) + ",..." * (size < len(couplings))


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


def number(result: Estimate) -> str:
    """With its error, and with its imaginary part unless that is noise."""
    mean, noise = complex(result.mean), 3 * result.error + 1e-12 * abs(result.mean)
    imaginary = f"{mean.imag:+.6g}j" if abs(mean.imag) > noise else ""
    return f"{mean.real:10.6g}{imaginary} +- {result.error:<9.2g}"


def _line(text: str, result: Estimate) -> str:
    return f"{text:18} {number(result):23} tau = {result.tau:<5.1f}"


def shown(results: Results) -> list[str]:
    """Of two estimates of one number, the better. A crystal's momenta stand for its modes."""
    if not isinstance(results, of_model.Results):
        return list(results)
    hidden = {"charge_susceptibility"} if "compressibility" in results else set()
    if "spin_correlator" in results:
        is_lumped = (
            details(results)[1][0]
            .series[GROUPS[2]]
            .shelf.layout.scheme["spin_correlator"]
            .is_lumped
        )
        hidden.add("spin_correlator" if is_lumped else "spin_susceptibility")
    if "charge_gap" in results:  # nothing else is left of the middle of time, or of fluctuations
        hidden |= {"exciton", "compressibility", "charge_susceptibility", "spin_susceptibility"}
    if of_model.zone_in(results) is not None and "greens_correlator" in results:
        hidden.add("exciton")
    names = (*LABELS, *SUMMED, *results._kinds)
    return [name for name in names if name in results and name not in hidden]


def _uniform_susceptibility(results: Results, name: str) -> Estimate | None:
    try:
        return results.susceptibility(name, [0])
    except ValueError:  # as with a twist, or in a ground state
        return None


def _line_of(results: Results, name: str) -> str | None:
    is_plain = name not in SUMMED or name in results._kinds
    if is_plain and is_defined(results, name):
        return _line(label(results, name), headline(results, name))
    if is_plain:
        return f"{label(results, name):18} {'not defined':34}"
    operator = name.removesuffix("_correlator")
    uniform = _uniform_susceptibility(results, operator)
    return None if uniform is None else _line(UNIFORM[operator], uniform)


def _further_terms(given: dict[str, Any], lattice: dict[str, Array]) -> list[str]:
    terms = []
    if "pi_constant" in given:
        kelvin = "" if given["particles"] else f" at {1 / (BOLTZMANN * given['beta']):.6g} K"
        terms.append(f"the Pariser-Parr-Pople model{kelvin}, with energies in eV")
    if "v" in lattice:
        largest = lattice["v"].flat[abs(lattice["v"]).argmax()]
        terms.append(f"v is up to {largest:.4g}, with {given['decoupling']}")
    if given.get("omega"):
        terms.append(f"Holstein phonons with omega = {given['omega']:g} and g = {given['g']:g}")
    if given.get("is_searching"):
        return [*terms, f"mu is still being tuned to a density of {given['density']:g}"]
    if given.get("density"):
        terms.append(f"mu was tuned to a density of {given['density']:g}")
    return terms + ["the contour has an offset"] * bool(given.get("offset"))


def _filling(given: dict[str, Any], mu: str) -> str:
    if np.ndim(given["particles"]):
        return f"{listed(list(given['particles']), 12)} particles"
    return f"{given['particles']} of each spin" if given["particles"] else f"{mu} = {given['mu']:g}"


def _heading(results: Results) -> list[str]:
    given, lattice = results.parameters, details(results)[0]
    where = f"{given['lattice']}, {lattice['kappa'].shape[-1]} sites"
    when = f"beta = {given['beta']:g}, nt = {given['nt']}, {_filling(given, 'mu')}"
    if not isinstance(results, of_model.Results):
        return [f"{given['model']} on {where}: {when}"]
    u = _shortened(np.atleast_1d(given["u"]))
    return [f"{where}: U = {u}, {when}, {given['basis']} basis", *_further_terms(given, lattice)]


def as_text(results: Results) -> str:
    lattice, records, _ = details(results)
    updates = "trajectories" if results.parameters["method"] == "hmc" else "passes"
    planned = sum(each.planned for each in records)
    lines = [
        *_heading(results),
        f"{results.length} of {planned} {updates} in {len(records)} chain(s)",
    ]
    if missing := _missing_ranks(results):
        lines.append(f"missing ranks, whose files are not among these: {listed(missing, 20)}")
    if tempered := [each for each in records if each.rungs > 1]:
        rungs, arrivals = (
            max(each.rungs for each in tempered),
            sum(each.arrivals for each in tempered),
        )
        lines.append(f"parallel tempering on {rungs} rungs has brought {arrivals} new fields")
    if not results:
        return "\n".join([*lines, "too few measurements for results"])
    lines += [f"{k.replace('_', ' '):18} {rate:10.3f}" for k, rate in _acceptances(results).items()]
    if weights := [np.exp(-np.maximum(h, -300)) for h in _of_trajectories(results, "delta_h")]:
        plain = estimate_chains(weights, [np.ones(len(each)) for each in weights])
        lines.append(_line("exp(-delta H)", plain).rstrip())
    notes = Notes()
    for name in shown(results):
        if line := _line_of(results, name):
            lines.append((line + notes.mark(results.cautions.get(name))).rstrip())
    if "spin" in results and isinstance(results, of_model.Results):
        pattern = staggering(lattice["kappa"])
        frustrated = "neighbour: the mean over bonds, as this lattice has no two sublattices"
        lines.append(f"staggered: {pattern.name}" if pattern else frustrated)
    return "\n".join(lines + notes.lines())


def title(results: Results) -> str:
    given = results.parameters
    if isinstance(results, of_model.Results):
        model = f"U = {given['u']:g}, " if np.ndim(given["u"]) == 0 else ""
    else:
        model = f"{given['model']}, "
    filling = f"density {given['density']:g}" if given.get("density") else _filling(given, "μ")
    return f"{given['lattice']}, {model}β = {given['beta']:g}, {filling}"


def is_defined(results: Mapping[str, Estimate], name: str) -> bool:
    try:
        return results[name] is not None
    except (KeyError, ValueError):
        return False


def _plain(value: Any) -> Any:
    return np.real(np.asarray(value)).tolist()


def entry(results: Any, name: str) -> dict[str, Any]:
    values = vars(results[name]) if is_defined(results, name) else {}
    found = {key: _plain(values.get(key)) for key in ("mean", "error", "tau")}
    if np.iscomplexobj(values.get("mean", 0)):
        found["imaginary"] = _plain(values["mean"].imag)
    return found | {"caution": results.cautions.get(name)}


def as_json(results: Results) -> str:
    """Each observable by name, beside `parameters` and `length`. What is not defined is null."""
    report = {"parameters": {name: _plain(value) for name, value in results.parameters.items()}}
    report |= {name: entry(results, name) for name in results}
    found = dict(tables.in_momenta(results)) if isinstance(results, of_model.Results) else {}
    for name, table in found.items():
        report[name] = {key: _plain(value) for key, value in table._asdict().items()}
    report["axes"] = {name: _plain(axis) for name, axis in results._coordinates(found).items()}
    counts = {"length": results.length, "missing_ranks": _missing_ranks(results)}
    return json.dumps(report | counts | _acceptances(results), allow_nan=False)
