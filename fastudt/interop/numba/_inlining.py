"""Raising without a leak.

A compiled function releases its variables when it raises, but not when a callee does. So calls that
may raise are inlined into their callers.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numba
from numba.core import ir
from numba.core.registry import cpu_target
from numba.core.unsafe.eh import mark_try_block
from numba.extending import overload, overload_method

Typer = Callable[..., Any]


def raises_in_place(call: Any, caller: Any, callee: Any) -> bool:
    """Whether to inline. A raise would pass by an `except`, and would keep a `prange` serial."""
    for block in caller.func_ir.blocks.values():
        for value in (statement.value for statement in block.find_insts(ir.Assign)):
            named = value.value if isinstance(value, ir.Global | ir.FreeVar) else None
            if named is mark_try_block or named is numba.prange:
                return False
            if isinstance(value, ir.Expr) and value.op == "getattr" and value.attr == "prange":
                return False
    return call.op != "call" or call.vararg is None


def inlined_overload(owner: Any, method: str | None = None) -> Callable[[Typer], Typer]:
    """Overload a function, or a method of a type.

    Numba loses the keywords of a call that it may inline, so those get a plain overload, and the
    same call without keywords is typed for the inliner to find.
    """

    def register(typer: Typer) -> Typer:
        @functools.wraps(typer)
        def positional(*arguments: Any, **keywords: Any) -> Any:
            if not keywords:
                return typer(*arguments)
            bound, context = (
                inspect.signature(typer).bind(*arguments, **keywords),
                cpu_target.typing_context,
            )
            if not bound.kwargs:
                context.resolve_function_type(context.resolve_value_type(target), bound.args, {})
            return None

        target = positional if method else owner
        if method:
            overload_method(owner, method, inline=raises_in_place)(positional)
        else:
            overload(owner, strict=False, inline=raises_in_place)(positional)
        overload(target, strict=False)(typer)
        return typer

    return register
