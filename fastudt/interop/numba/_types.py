"""FermionMatrix, Sweeper and Stack as Numba types. Each is an address, a shape and its owner."""

import functools
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.extending import NativeValue, box, make_attribute_wrapper, models, register_model, unbox

from ... import FermionMatrix, Sweeper, __version__
from ..._matrix import core_of
from ..._stack import Stack, compiled_stack
from ..._sweeper import compiled_sweeper


class MatrixType(types.Type):
    """The version in the name keeps users' caches from outliving the release that made them."""

    def __init__(self, is_complex: bool, has_complex_couplings: bool) -> None:
        self.is_complex, self.has_complex_couplings = is_complex, has_complex_couplings
        kinds = ["complex" if each else "real" for each in (is_complex, has_complex_couplings)]
        super().__init__(
            name=f"FermionMatrix({kinds[0]}, {kinds[1]} couplings, fastudt {__version__})"
        )


class SweeperType(types.Type):
    def __init__(self, is_complex: bool, has_complex_phi: bool) -> None:
        self.is_complex, self.has_complex_phi = is_complex, has_complex_phi
        kinds = ["complex" if each else "real" for each in (is_complex, has_complex_phi)]
        super().__init__(name=f"Sweeper({kinds[0]} G, {kinds[1]} phi, fastudt {__version__})")


class StackType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__(
            name=f"Stack({'complex' if is_complex else 'real'}, fastudt {__version__})"
        )


_shared_stack_type = functools.cache(StackType)
_shared_type, _shared_sweeper_type = functools.cache(MatrixType), functools.cache(SweeperType)


def _type_of(matrix: FermionMatrix) -> MatrixType:
    core = core_of(matrix)
    return _shared_type(core.has_complex_slices, core.has_complex_couplings)


def _type_of_sweeper(sweeper: Sweeper) -> SweeperType:
    compiled = compiled_sweeper(sweeper)
    return _shared_sweeper_type(compiled.is_complex, compiled.has_complex_phi)


def _layout_of_sweeper(sweeper: Sweeper) -> tuple[int, ...]:
    return (compiled_sweeper(sweeper).address, *core_of(sweeper.matrix).layout[1:])


def _layout_of_stack(stack: Stack) -> tuple[int, ...]:
    return compiled_stack(stack).address, len(stack), stack.nx, 0


# Numba's dispatcher looks for this attribute before it tries anything slower.
FermionMatrix._numba_type_ = property(_type_of)  # type: ignore[attr-defined]
FermionMatrix._numba_layout_ = property(lambda matrix: core_of(matrix).layout)  # type: ignore[attr-defined]
Stack._numba_type_ = property(lambda stack: _shared_stack_type(stack.dtype.kind == "c"))  # type: ignore[attr-defined]
Stack._numba_layout_ = property(_layout_of_stack)  # type: ignore[attr-defined]
Sweeper._numba_type_ = property(_type_of_sweeper)  # type: ignore[attr-defined]
Sweeper._numba_layout_ = property(_layout_of_sweeper)  # type: ignore[attr-defined]


@register_model(StackType)
@register_model(SweeperType)
@register_model(MatrixType)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, matrix_type: MatrixType) -> None:
        members = [
            ("model", types.intp),
            ("nt", types.intp),
            ("nx", types.intp),
            ("nf", types.intp),
            ("owner", types.MemInfoPointer(types.voidptr)),
            ("parent", types.pyobject),
        ]
        super().__init__(manager, matrix_type, members)


for _kind in (MatrixType, SweeperType):
    for _size in ("nt", "nx", "nf"):
        make_attribute_wrapper(_kind, _size, _size)
make_attribute_wrapper(SweeperType, "model", "_address")
for _member, _name in (("model", "_address"), ("nt", "_count"), ("nx", "nx")):
    make_attribute_wrapper(StackType, _member, _name)


@unbox(StackType)
@unbox(SweeperType)
@unbox(MatrixType)
def _unbox(matrix_type: MatrixType, value: Any, c: Any) -> Any:
    matrix = cgutils.create_struct_proxy(matrix_type)(c.context, c.builder)
    layout = c.pyapi.object_getattr_string(value, "_numba_layout_")
    failed = cgutils.is_null(c.builder, layout)
    with c.builder.if_then(c.builder.not_(failed)):
        native = c.unbox(types.UniTuple(types.intp, 4), layout).value
        c.pyapi.decref(layout)
        matrix.model, matrix.nt, matrix.nx, matrix.nf = cgutils.unpack_tuple(c.builder, native)
        matrix.owner = c.pyapi.nrt_meminfo_new_from_pyobject(cgutils.voidptr_t(None), value)
        matrix.parent = value
    return NativeValue(matrix._getvalue(), is_error=failed)


# Compiled code holds the addresses of these, and may be called for as long as the process lives.
_constants: dict[int, object] = {}


@lower_constant(StackType)
@lower_constant(SweeperType)
@lower_constant(MatrixType)
def _constant(context: Any, builder: Any, matrix_type: MatrixType, value: Any) -> Any:
    """A global or a closure's variable. Numba knows that it cannot cache such code."""
    _constants[id(value)] = value
    address, *sizes = value._numba_layout_
    matrix = cgutils.create_struct_proxy(matrix_type)(context, builder)
    model, parent = (context.add_dynamic_addr(builder, at, "matrix") for at in (address, id(value)))
    matrix.model = builder.ptrtoint(model, cgutils.intp_t)
    matrix.nt, matrix.nx, matrix.nf = map(cgutils.intp_t, sizes)
    matrix.parent = builder.bitcast(parent, matrix.parent.type)
    return matrix._getvalue()


@box(StackType)
@box(SweeperType)
@box(MatrixType)
def _box(matrix_type: MatrixType, value: Any, c: Any) -> Any:
    parent = cgutils.create_struct_proxy(matrix_type)(c.context, c.builder, value=value).parent
    c.pyapi.incref(parent)
    c.context.nrt.decref(c.builder, matrix_type, value)
    return parent
