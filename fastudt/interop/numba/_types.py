"""FermionMatrix as a Numba type."""

import functools
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.extending import NativeValue, box, make_attribute_wrapper, models, register_model, unbox

from ... import FermionMatrix, __version__
from ..._matrix import core_of


class MatrixType(types.Type):
    """The version in the name keeps users' caches from outliving the release that made them."""

    def __init__(self, is_complex: bool, basis: str) -> None:
        self.is_complex, self.basis = is_complex, basis
        kind = "complex" if is_complex else "real"
        super().__init__(name=f"FermionMatrix({kind}, {basis}, fastudt {__version__})")


_shared_type = functools.cache(MatrixType)


def _type_of(matrix: FermionMatrix) -> MatrixType:
    return _shared_type(core_of(matrix).has_complex_slices, matrix.basis)


# Numba's dispatcher looks for this attribute before it tries anything slower.
FermionMatrix._numba_type_ = property(_type_of)  # type: ignore[attr-defined]
FermionMatrix._numba_layout_ = property(lambda matrix: core_of(matrix).layout)  # type: ignore[attr-defined]


@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, matrix_type: MatrixType) -> None:
        members = [
            ("model", types.intp),
            ("nt", types.intp),
            ("nx", types.intp),
            ("owner", types.MemInfoPointer(types.voidptr)),
            ("parent", types.pyobject),
        ]
        super().__init__(manager, matrix_type, members)


make_attribute_wrapper(MatrixType, "nt", "nt")
make_attribute_wrapper(MatrixType, "nx", "nx")


@unbox(MatrixType)
def _unbox(matrix_type: MatrixType, value: Any, c: Any) -> Any:
    matrix = cgutils.create_struct_proxy(matrix_type)(c.context, c.builder)
    layout = c.pyapi.object_getattr_string(value, "_numba_layout_")
    failed = cgutils.is_null(c.builder, layout)
    with c.builder.if_then(c.builder.not_(failed)):
        native = c.unbox(types.UniTuple(types.intp, 3), layout).value
        c.pyapi.decref(layout)
        matrix.model, matrix.nt, matrix.nx = cgutils.unpack_tuple(c.builder, native)
        matrix.owner = c.pyapi.nrt_meminfo_new_from_pyobject(cgutils.voidptr_t(None), value)
        matrix.parent = value
    return NativeValue(matrix._getvalue(), is_error=failed)


# Compiled code holds the addresses of these, and may be called for as long as the process lives.
_constants: dict[int, FermionMatrix] = {}


@lower_constant(MatrixType)
def _constant(context: Any, builder: Any, matrix_type: MatrixType, value: FermionMatrix) -> Any:
    """A global or a closure's variable. Numba knows that it cannot cache such code."""
    _constants[id(value)] = value
    address, nt, nx = core_of(value).layout
    matrix = cgutils.create_struct_proxy(matrix_type)(context, builder)
    model, parent = (context.add_dynamic_addr(builder, at, "matrix") for at in (address, id(value)))
    matrix.model = builder.ptrtoint(model, cgutils.intp_t)
    matrix.nt, matrix.nx = cgutils.intp_t(nt), cgutils.intp_t(nx)
    matrix.parent = builder.bitcast(parent, matrix.parent.type)
    return matrix._getvalue()


@box(MatrixType)
def _box(matrix_type: MatrixType, value: Any, c: Any) -> Any:
    parent = cgutils.create_struct_proxy(matrix_type)(c.context, c.builder, value=value).parent
    c.pyapi.incref(parent)
    c.context.nrt.decref(c.builder, matrix_type, value)
    return parent
