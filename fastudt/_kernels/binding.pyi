from typing import Any, TypeAlias

from numpy.typing import NDArray

from .._planner.structs import Model

_Array: TypeAlias = NDArray[Any]
_Factors: TypeAlias = tuple[_Array, _Array, _Array]

KERNELS: tuple[str, ...]

def available_engines() -> list[str]: ...
def use_engine(name: str) -> None: ...
def use_policy(values: dict[str, float]) -> None: ...

class CompiledMatrix:
    def __init__(
        self,
        planned: Model,
        tol: float,
        interval: int,
        threads: int,
        memory_limit: float,
    ) -> None: ...
    @property
    def address(self) -> int: ...
    def is_complex(self, phi: _Array | None) -> bool: ...
    def evaluate(
        self,
        phi: _Array | None,
        is_complex: bool = ...,
        forces: _Array | None = ...,
        equal_time: _Array | None = ...,
        column: _Array | None = ...,
        row: _Array | None = ...,
        block: _Array | None = ...,
        inverse: _Array | None = ...,
        right_sides: _Array | None = ...,
        solution: _Array | None = ...,
        gradient: _Array | None = ...,
        gradient_form: int = ...,
        source: int = ...,
        block_time: int = ...,
        stacklevel: int = ...,
    ) -> tuple[complex, float, int, int]: ...
    def evaluate_naively(
        self, phi: _Array | None, is_complex: bool = ..., forces: _Array | None = ...
    ) -> complex: ...
    def repeat_kernel(self, phi: _Array | None, name: str, repeats: int) -> None: ...

def multiply_out(
    matrices: _Array, start: _Factors | None, result: _Factors, threads: int, memory_limit: float
) -> float: ...
def merge(left: _Factors, right: _Factors, result: _Factors, memory_limit: float) -> None: ...
def divide(
    plain: _Array,
    row_logs: _Array,
    graded: _Array,
    column_logs: _Array,
    result: _Array | None,
    memory_limit: float,
) -> tuple[complex, float]: ...
def orthogonalise_rows(rows: _Array, companion: _Array, memory_limit: float) -> None: ...
