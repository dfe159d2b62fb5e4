"""The arrays by which results and run files know a Hamiltonian's terms and their observables.

Each has a name with dots, such as terms.0.sites or observables.order.weights.
"""

from collections.abc import Mapping

import numpy as np

from .._checks import Array
from ._measure.meters import probe
from ._observables import Correlator, Custom, Mean, Observable, Product
from ._operators import family_of, stored_operators
from ._weight.weight import Weight

KINDS = (Mean, Product, Correlator)


def arrays_of_observables(
    observables: Mapping[str, Observable], weight: Weight
) -> dict[str, Array]:
    arrays = {}
    for name, each in observables.items():
        prefix = f"observables.{name}"
        if isinstance(each, Custom):
            arrays[f"{prefix}.probe"] = probe(name, each, weight)
            continue
        arrays |= family_of(each._operators, weight.hamiltonian.flavours, weight.nx, name).arrays(
            prefix
        )
        arrays[f"{prefix}.kind"] = np.array([isinstance(each, kind) for kind in KINDS].index(True))
        arrays |= {} if each._weights is None else {f"{prefix}.weights": each._weights}
    return arrays


def stored_observables(arrays: dict[str, Array], names: list[str]) -> dict[str, Observable]:
    found: dict[str, Observable] = {}
    for name, prefix in [(name, f"observables.{name}") for name in names]:
        if f"{prefix}.probe" in arrays:
            raise ValueError(f"the observable {name!r} is a function, which a run file cannot hold")
        if f"{prefix}.kind" in arrays:
            weights = [arrays[key] for key in [f"{prefix}.weights"] if key in arrays]
            found[name] = KINDS[arrays[f"{prefix}.kind"]](
                stored_operators(arrays, prefix), *weights
            )
    return found


def _are_alike(key: str, first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    rounding = 1e-5 * max(abs(first).max(), 1e-5) if key.endswith(".probe") else 0
    return bool((abs(first - second) <= rounding).all())


def differing_parts(first: Mapping[str, Array], second: Mapping[str, Array]) -> list[str]:
    """Such as terms[0] or observables['order']."""
    keys = [
        k
        for k in {**first, **second}
        if "." in k and not _are_alike(k, first.get(k), second.get(k))
    ]
    parts = dict.fromkeys(tuple(key.split(".")[:2]) for key in keys)
    return [f"{kind}[{name if name.isdecimal() else repr(name)}]" for kind, name in parts]
