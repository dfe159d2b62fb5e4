"""The call into the kernels. It goes by symbol name, because Numba cannot cache an address."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ._entry import evaluate_address
from ._failures import PendingError

SYMBOL = "fastudt_numba_evaluate"
llvmlite.binding.add_symbol(SYMBOL, evaluate_address)


def _describe(context: Any, builder: Any, array_type: Any, value: Any) -> tuple[Any, Any, Any]:
    """The data, parts and shape of a C-contiguous array, or of None."""
    if not isinstance(array_type, types.Array):
        return cgutils.voidptr_t(None), cgutils.intp_t(2), []
    array = context.make_array(array_type)(context, builder, value)
    parts = cgutils.intp_t(2 if array_type.dtype == types.complex128 else 1)
    data = builder.bitcast(array.data, cgutils.voidptr_t)
    return data, parts, cgutils.unpack_tuple(builder, array.shape)


@intrinsic
def evaluate(typing_context: Any, matrix: Any, phi: Any, out: Any, quiet: Any) -> Any:
    """Return (status, logdet); see _entry.pyx."""
    signature = types.Tuple([types.int32, types.complex128])(matrix, phi, out, types.boolean)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        model = cgutils.create_struct_proxy(matrix)(context, builder, value=values[0]).model
        phi_data, phi_parts, phi_shape = _describe(context, builder, phi, values[1])
        out_data, out_parts, out_shape = _describe(context, builder, out, values[2])
        sizes = (phi_shape or [cgutils.intp_t(0)] * 2) + out_shape
        shapes = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, sizes))
        logdet = cgutils.alloca_once(builder, context.get_value_type(types.complex128))
        arguments = [
            builder.inttoptr(model, cgutils.voidptr_t),
            phi_data,
            phi_parts,
            out_data,
            out_parts,
            cgutils.intp_t(len(out_shape)),
            builder.bitcast(shapes, cgutils.voidptr_t),
            builder.zext(values[3], cgutils.int32_t),
            builder.bitcast(logdet, cgutils.voidptr_t),
        ]
        prototype = ir.FunctionType(cgutils.int32_t, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(builder.module, prototype, SYMBOL)
        status = builder.call(function, arguments)
        with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, status)):
            context.call_conv.return_user_exc(builder, PendingError, ())
        return context.make_tuple(builder, signature.return_type, [status, builder.load(logdet)])

    return signature, generate
