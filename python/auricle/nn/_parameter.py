"""Parameters and buffers. They take memory only once they are used, or once Auricle builds their model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._library import Error
from . import _native
from ._tape import Handle, Place, Step, Tape, Values, as_values, c_shape, default_tape, next_seed, tape_for
from ._tensor import Kind, Leaf, Tensor


class Initial(NamedTuple):
    """As au_initialiser. With the same name and seed, a C model's tensor gets the same values."""

    kind: int
    size: float = 0
    values: Values | None = None

    def for_c(self) -> _native.Initialiser:
        return _native.Initialiser(self.kind, self.size, None if self.values is None else self.values.ctypes.data)


class Unallocated(Place):
    def lend(self, handle: Handle, tape: Tape) -> int:
        assert isinstance(handle, Stored)
        home = default_tape() if isinstance(tape, Step) else tape
        with home.lock:
            if handle._place is self:
                address = home.new_leaf(handle._shape, handle._initial.for_c(), handle._seed)
                _native.set_requires_grad(address, handle._learns)
                home.adopt(handle, address)
        return tape.address_of(handle)


class Weights(Place):
    """Of a model that Auricle has built. Only its own steps may use them."""

    def lend(self, handle: Handle, tape: Tape) -> int:
        raise Error(
            "this tensor belongs to a model that Auricle runs, and only its forward and prepare can use it; "
            "make each layer inside __init__, and take a copy of your own from auricle.Model(run).module"
        )


UNALLOCATED = Unallocated()


class Stored(Leaf):
    """What a module saves."""

    __slots__ = ("_initial", "_learns", "_seed")
    _initial: Initial
    _learns: bool
    _seed: int

    def __new__(cls: type[Kind], data: Tensor | ArrayLike, requires_grad: bool = False) -> Kind:
        values = as_values(data.numpy() if isinstance(data, Tensor) else data).copy()
        return cls._declare(values.shape, Initial(_native.GIVEN, 0, values), requires_grad)  # type: ignore[attr-defined, no-any-return]

    @classmethod
    def _declare(cls, shape: Sequence[int], initial: Initial, learns: bool = True) -> Any:  # noqa: ANN401
        c_shape(shape)
        if any(size < 1 for size in shape):
            raise ValueError(f"found the shape {list(shape)}, expected sizes of 1 or more")
        self = object.__new__(cls)
        self._address, self._place, self._shape = 0, UNALLOCATED, tuple(map(int, shape))
        self._initial, self._learns, self._seed = initial, learns, next_seed()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.numpy(), self.requires_grad)

    def _move_to(self, weights: Weights, address: int) -> None:
        with tape_for([self]).lock:
            self._place.release(self._address)
            self._address, self._place = address, weights

    def _keeps_its_identity(self) -> bool:
        return True

    def _start_from(self, initial: Initial) -> bool:
        """False if it has values already."""
        if self._place is UNALLOCATED:
            self._initial = initial
        return self._place is UNALLOCATED

    def fill_(self, value: float) -> "Stored":
        return self if self._start_from(Initial(_native.CONSTANT, float(value))) else super().fill_(value)

    def normal_(self, mean: float = 0, std: float = 1) -> "Stored":
        return self if mean == 0 and self._start_from(Initial(_native.NORMAL, std)) else super().normal_(mean, std)

    def uniform_(self, a: float = 0, b: float = 1) -> "Stored":
        return self if a == -b and self._start_from(Initial(_native.UNIFORM, b)) else super().uniform_(a, b)


class Parameter(Stored):
    """A tensor that a module learns. It has a copy of the values that it is given."""

    __slots__ = ()

    def __new__(cls, data: Tensor | ArrayLike, requires_grad: bool = True) -> "Parameter":
        return super().__new__(cls, data, requires_grad)


class Buffer(Stored):
    """A tensor that is saved with a module, but not learned."""

    __slots__ = ()


def uniform_parameter(bound: float, *shape: int) -> Parameter:
    made: Parameter = Parameter._declare(shape, Initial(_native.UNIFORM, bound))
    return made


def constant_parameter(value: float, *shape: int) -> Parameter:
    made: Parameter = Parameter._declare(shape, Initial(_native.CONSTANT, value))
    return made
