from typing import Any, Self, TypeAlias

from numpy.typing import NDArray

from .binding import CompiledMatrix

_Array: TypeAlias = NDArray[Any]

class CompiledSweeper:
    def start(
        self,
        matrix: CompiledMatrix,
        holes: CompiledMatrix | None,
        phi: _Array,
        time: int = ...,
        step: int = ...,
        clusters: int = ...,
        offset: float = ...,
        scatter: float = ...,
        error: float = ...,
        margin: float = ...,
    ) -> Self: ...
    def copy(self) -> Self: ...
    @property
    def address(self) -> int: ...
    @property
    def is_complex(self) -> bool: ...
    @property
    def has_complex_phi(self) -> bool: ...
    @property
    def progress(self) -> dict[str, Any]: ...
    @property
    def time(self) -> int: ...
    def read(
        self, phi: _Array | None = ..., greens: _Array | None = ..., after: bool = ...
    ) -> complex: ...
    def read_all(
        self, source: int, forces: _Array, equal_time: _Array, column: _Array, row: _Array
    ) -> tuple[complex, float]: ...
    def move_site(self, site: int, real: float, imaginary: float, accepts: bool) -> complex: ...
    def move_sites(self, sites: _Array, values: _Array, accepts: bool) -> complex: ...
    def advance(self) -> None: ...

def metropolis(
    sweepers: list[CompiledSweeper],
    proposals: list[_Array],
    thresholds: _Array,
    steps: int,
    order: _Array | None,
    accepted: _Array,
) -> None: ...
