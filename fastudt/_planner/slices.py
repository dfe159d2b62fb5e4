"""From the layers of a slice to the ways in which the kernels can apply it."""

from typing import TypeAlias

import numpy as np

from .._checks import Array
from . import dense, exponents, polynomial
from .exponents import Exponent
from .fields import Fields
from .structs import Form, Slice, integers

# An array is a stack of given matrices.
Factor: TypeAlias = Exponent | Fields | Array

ON_WHOLE_MATRICES = {"dense", "parity"}
ON_PANELS = {"kronecker", "polynomial", "fourier"}


def _kinds_for(factors: list[Factor], leeway: float) -> dict[Exponent, str]:
    """The cheapest that can share a slice: it runs either on panels or on whole matrices."""
    used = [each for each in factors if isinstance(each, Exponent)]
    costs = {each: each.costs(leeway) for each in used}

    def choice_without(kinds: set[str]) -> dict[Exponent, str]:
        return {
            each: exponents.cheapest_kind({k: c for k, c in own.items() if k not in kinds})
            for each, own in costs.items()
        }

    free = choice_without(set())
    if not ({*free.values()} & ON_PANELS and {*free.values()} & ON_WHOLE_MATRICES):
        return free
    choices = map(choice_without, (ON_PANELS, ON_WHOLE_MATRICES))
    return min(choices, key=lambda kinds: sum(costs[each][kinds[each]] for each in used))


def _assemble(
    factors: list[Factor], chosen: dict[Exponent, Form], order: Array | None, nx: int
) -> Slice:
    places, first = np.arange(nx) if order is None else np.argsort(order), 0
    forms, field_layers = list[Form](), list[int]()
    for index, factor in enumerate(factors):
        if not isinstance(factor, Fields):
            forms.append(chosen[factor] if isinstance(factor, Exponent) else dense.given(factor))
            continue
        form, following = factor.form(first, places), factors[index + 1 : index + 2]
        is_fused = form.layer.kind == "diagonal" and not all(
            isinstance(f, Fields) for f in following
        )
        layer = form.layer._replace(is_fused=is_fused, ordinal=len(field_layers))
        forms.append(form._replace(layer=layer, cost=0.0 if is_fused else form.cost))
        field_layers.append(index)
        first += len(factor.sites)
    return Slice(
        layer_count=len(forms),
        layers=[form.layer for form in forms],
        field_layer_count=len(field_layers),
        field_layers=integers([*field_layers, 0]),
        order=order,
        by_panels=not any(form.layer.kind in ON_WHOLE_MATRICES for form in forms),
        scratch_rows=max(1, *(form.scratch_rows for form in forms)),
        mixes_rows=any(form.mixes_rows for form in forms),
        cost=float(sum(form.cost for form in forms)),
        error=float(sum(form.error for form in forms)),
    )


def slices_for(factors: list[Factor], nx: int, leeway: float) -> list[Slice]:
    """The quickest first. Only the last takes no shortcut."""
    kinds = _kinds_for(factors, leeway)
    sparse = [each.matrix for each, kind in kinds.items() if kind == "polynomial"]
    order = (
        polynomial.banded_order(sparse) if sparse and "kronecker" not in kinds.values() else None
    )
    exact = {each: each.exact_form(kind, order) for each, kind in kinds.items()}
    quick = {e: form for e in exact if (form := e.quick_form(exact[e], order, leeway))}
    periodic = {e: form for e in exact if (form := e.fourier_form(exact[e]))}
    others = {each: kind for each, kind in kinds.items() if each not in periodic}
    slices = [_assemble(factors, exact | quick, order, nx)] if quick else []
    if periodic and not {*others.values()} & ON_WHOLE_MATRICES:
        forms = periodic | {each: each.exact_form(kind, None) for each, kind in others.items()}
        slices.insert(0, _assemble(factors, forms, None, nx))
    return [*slices, _assemble(factors, exact, order, nx)]
