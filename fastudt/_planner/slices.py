"""From the layers of a slice to the ways in which the kernels can apply it."""

from typing import TypeAlias

import numpy as np

from .._checks import Array
from . import dense, polynomial
from .exponents import Exponent
from .fields import Fields
from .structs import Form, Option, Slice, integers

# What a layer is made from, before it has a form. An array is a stack of given matrices.
Recipe: TypeAlias = Exponent | Fields | Array
Choice: TypeAlias = dict[Exponent, Option]

# The kinds that each way to apply a slice does without. Parity blocks share the rounding of a few
# sites among them, and the Fourier transform that of all.
SHORTCUTS_LEFT_OUT: list[set[str]] = [set(), {"fourier"}, {"fourier", "parity"}]


def cheapest(options: list[Option]) -> Option:
    return min(options, key=lambda option: option.cost)


def _choose(options: dict[Exponent, list[Option]], recipes: list[Recipe]) -> Choice:
    """A dense layer needs whole matrices and a polynomial panels, so they cannot share a slice."""
    free = {each: cheapest(own) for each, own in options.items()}
    if not {"dense", "polynomial"} <= {option.kind for option in free.values()}:
        return free
    choices = [
        {each: cheapest([o for o in own if o.kind != kind]) for each, own in options.items()}
        for kind in ("dense", "polynomial")
    ]
    return min(choices, key=lambda c: sum(c[f].cost for f in recipes if isinstance(f, Exponent)))


def _assemble(recipes: list[Recipe], choice: Choice, nx: int) -> Slice:
    sparse = [each.matrix for each, option in choice.items() if option.kind == "polynomial"]
    order = polynomial.banded_order(sparse) if sparse else None
    places, first = np.arange(nx) if order is None else np.argsort(order), 0
    chosen = {each: option.build(places) for each, option in choice.items()}
    forms, field_layers = list[Form](), list[int]()
    for index, recipe in enumerate(recipes):
        if not isinstance(recipe, Fields):
            forms.append(chosen[recipe] if isinstance(recipe, Exponent) else dense.given(recipe))
            continue
        form, following = recipe.form(first, places), recipes[index + 1 : index + 2]
        is_fused = form.layer.kind == "diagonal" and not all(
            isinstance(f, Fields) for f in following
        )
        layer = form.layer._replace(is_fused=is_fused, ordinal=len(field_layers))
        forms.append(form._replace(layer=layer, cost=0.0 if is_fused else form.cost))
        field_layers.append(index)
        first += len(recipe.sites)
    return Slice(
        layer_count=len(forms),
        layers=[form.layer for form in forms],
        field_layer_count=len(field_layers),
        field_layers=integers([*field_layers, 0]),
        order=order,
        by_panels=all(form.layer.kind != "dense" for form in forms),
        scratch_rows=max(1, *(form.scratch_rows for form in forms)),
        mixes_rows=any(form.mixes_rows for form in forms),
        cost=float(sum(form.cost for form in forms)),
        error=float(sum(form.error for form in forms)),
    )


def slices_for(recipes: list[Recipe], nx: int, leeway: float) -> list[Slice]:
    """The quickest first. Only the last takes no shortcut."""
    exponents = dict.fromkeys(each for each in recipes if isinstance(each, Exponent))
    options = {each: each.options(leeway) for each in exponents}
    choices: list[Choice] = []
    for kinds in SHORTCUTS_LEFT_OUT:
        allowed = {
            each: [
                o for o in own if not (o.kind in kinds or ("parity" in kinds and o.is_approximate))
            ]
            for each, own in options.items()
        }
        if (choice := _choose(allowed, recipes)) not in choices:
            choices.append(choice)
    return [_assemble(recipes, choice, nx) for choice in choices]
