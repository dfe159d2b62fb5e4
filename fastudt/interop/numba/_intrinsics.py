"""The call into the kernels. It goes by symbol name, because Numba cannot cache an address."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from ._entry import addresses
from ._failures import PendingError
from ._inlining import raises_in_place

OUTCOME = types.Tuple([types.int32, types.complex128])
PREFIX = "fastudt_numba_"
for _name, _address in addresses.items():
    llvmlite.binding.add_symbol(PREFIX + _name, _address)


def _call(context: Any, builder: Any, name: str, arguments: list[Any]) -> Any:
    """Return the status, and the complex number that every function has as its last argument."""
    result = cgutils.alloca_once(builder, context.get_value_type(types.complex128))
    arguments = [*arguments, builder.bitcast(result, cgutils.voidptr_t)]
    prototype = ir.FunctionType(cgutils.int32_t, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, prototype, PREFIX + name)
    status = builder.call(function, arguments)
    return context.make_tuple(builder, OUTCOME, [status, builder.load(result)])


def _describe(context: Any, builder: Any, array_type: Any, value: Any) -> tuple[Any, Any, Any]:
    """The data, parts and shape of a C-contiguous array, or of None."""
    if not isinstance(array_type, types.Array):
        return cgutils.voidptr_t(None), cgutils.intp_t(2), []
    array = context.make_array(array_type)(context, builder, value)
    parts = cgutils.intp_t(2 if array_type.dtype == types.complex128 else 1)
    data = builder.bitcast(array.data, cgutils.voidptr_t)
    return data, parts, cgutils.unpack_tuple(builder, array.shape)


@intrinsic
def _evaluate(typing_context: Any, matrix: Any, phi: Any, out: Any, quiet: Any) -> Any:
    """Return (status, logdet); see _entry.pyx."""
    signature = OUTCOME(matrix, phi, out, types.boolean)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        model = cgutils.create_struct_proxy(matrix)(context, builder, value=values[0]).model
        phi_data, phi_parts, phi_shape = _describe(context, builder, phi, values[1])
        out_data, out_parts, out_shape = _describe(context, builder, out, values[2])
        sizes = (phi_shape or [cgutils.intp_t(0)] * 2) + out_shape
        shapes = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, sizes))
        arguments = [
            builder.inttoptr(model, cgutils.voidptr_t),
            phi_data,
            phi_parts,
            out_data,
            out_parts,
            cgutils.intp_t(len(out_shape)),
            builder.bitcast(shapes, cgutils.voidptr_t),
            builder.zext(values[3], cgutils.int32_t),
        ]
        return _call(context, builder, "evaluate", arguments)

    return signature, generate


@register_jitable(inline=raises_in_place)
def evaluate(matrix: Any, phi: Any, out: Any, quiet: Any) -> Any:
    outcome = _evaluate(matrix, phi, out, quiet)
    if outcome[0] < 0:
        raise PendingError
    return outcome


def _lower(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Arrays and tuples go by address, None as NULL, and all else as a machine word."""
    if isinstance(kind, types.BaseTuple):
        return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)
    if isinstance(kind, types.Array | types.NoneType):
        return _describe(context, builder, kind, value)[0]
    return context.cast(builder, value, kind, types.intp)


def _function(name: str) -> Any:
    @intrinsic
    def call(typing_context: Any, arguments: Any, kept: Any) -> Any:
        """`kept` is whatever must stay alive, since only its address is among the arguments."""

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(arguments, cgutils.unpack_tuple(builder, values[0]), strict=True)
            return _call(context, builder, name, [_lower(context, builder, *a) for a in given])

        return OUTCOME(arguments, kept), generate

    @register_jitable(inline=raises_in_place)
    def checked(arguments: Any, kept: Any) -> Any:
        status, result = call(arguments, kept)
        if status < 0:
            raise PendingError
        return result

    return checked


read, describe, move, advance, offer = map(
    _function, ("read", "describe", "move", "advance", "metropolis_in_order")
)
read_beside, replace, read_stack = map(_function, ("read_beside", "replace", "read_stack"))
