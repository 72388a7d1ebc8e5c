"""The tensor, with PyTorch's operators and methods."""

import ctypes
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._library import Error, c_integer
from . import _indexing, _native
from ._tape import Handle, Step, Tape, as_values, shape_at, tape_for, tape_on, thread

Kind = TypeVar("Kind", bound="Tensor")
Dims = int | Sequence[int] | None
NUMBERS = (int, float, np.number)


def wrap(kind: type[Kind], tape: Tape, address: int) -> Kind:
    """Under the tape's lock."""
    result = object.__new__(kind)
    result._shape = shape_at(address)
    tape.adopt(result, address)
    return result


def apply_as(kind: type[Kind], op: str, *arguments: object) -> Kind:
    tape = tape_for(arguments)
    with tape.lock:
        return wrap(kind, tape, tape.run(op, arguments))


def apply(op: str, *arguments: object, training: bool = False) -> "Tensor":
    """Runs an op of nn/ops.h."""
    tape = thread.step or tape_for(arguments)
    with tape.lock:
        return wrap(Tensor, tape, tape.run(op, arguments, training))


def apply_random(op: str, *arguments: object) -> "Tensor":
    tape = tape_for(arguments)
    with tape.lock:
        tape.seed_random_ops()
        return apply(op, *arguments, training=True)


def sizes_of(sizes: tuple[Any, ...]) -> tuple[int, ...]:
    """Takes f(2, 3) and f((2, 3)) alike."""
    return tuple(sizes[0]) if len(sizes) == 1 and isinstance(sizes[0], tuple | list) else sizes


def axis_of(dim: int, rank: int) -> int:
    if isinstance(dim, bool):
        raise TypeError(f"dim is {dim}, expected an axis; give a flag by its name")
    if not -rank <= operator.index(dim) < rank:
        raise IndexError(f"dim is {dim}, which is out of range for {rank} axes")
    return dim % rank


class ValuesAndIndices(NamedTuple):
    values: "Tensor"
    indices: "Tensor"


class Tensor(Handle):
    """float32 values on a device, with channels last. Indices are float32 too. `nn.tensor` makes one."""

    __slots__ = ("_write_through",)  # of an Alias; here, so that one can turn into a Leaf
    __array_ufunc__ = None  # so that `array + tensor` comes here
    dtype = np.dtype(np.float32)

    def __new__(cls: type[Kind], data: "ArrayLike | Tensor") -> Kind:
        raise TypeError("make a tensor with nn.tensor(values), or with nn.zeros and the like")

    # What it is

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def ndim(self) -> int:
        return len(self._shape)

    def dim(self) -> int:
        return len(self._shape)

    def size(self, dim: int | None = None) -> Any:  # noqa: ANN401
        return self._shape if dim is None else self._shape[axis_of(dim, self.ndim)]

    def numel(self) -> int:
        return math.prod(self._shape)

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("a tensor of no axes has no length")
        return self._shape[0]

    @property
    def device(self) -> str:
        return tape_for([self]).device

    # Its values

    def numpy(self) -> NDArray[Any]:
        """A copy."""
        return self._place.values_of(self)

    def tolist(self) -> Any:  # noqa: ANN401
        return self.numpy().tolist()

    def item(self) -> float:
        if self.numel() != 1:
            raise Error(f"found a tensor of the shape {list(self._shape)}, expected one of a single element")
        return float(self.numpy().item())

    def __float__(self) -> float:
        return self.item()

    def __int__(self) -> int:
        return int(self.item())

    def __bool__(self) -> bool:
        return bool(self.item())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:  # noqa: ANN401
        if thread.grad_enabled and self.requires_grad:
            raise Error("NumPy would cut this tensor off from its gradient; if that is meant, call .numpy() on it")
        return np.asarray(self.numpy(), dtype)

    def __format__(self, spec: str) -> str:
        return format(self.item(), spec) if spec or not self._shape else repr(self)

    def __repr__(self) -> str:
        try:
            values = np.array2string(self.numpy(), precision=4, separator=", ", prefix="tensor(")
            return f"tensor({values}{', requires_grad=True' if self.requires_grad else ''})"
        except Error:
            return f"<tensor of the shape {list(self._shape)}, whose values cannot be read here>"

    def __reduce__(self) -> tuple[Any, ...]:
        return new_leaf, (type(self) if isinstance(self, Mask) else Leaf, self.numpy(), None, self.requires_grad)

    def to(self, device: str) -> "Tensor":
        """A copy on another device, through which no gradient flows."""
        if not isinstance(device, str):
            raise TypeError(f"found {device!r}, expected a device; every tensor is float32")
        if thread.step or tape_on(device) is tape_for([self]):
            return self
        if self.requires_grad and thread.grad_enabled:
            raise Error("no gradient flows from one device to another; .detach() the tensor, or make it on that device")
        return new_leaf(Mask if isinstance(self, Mask) else Leaf, self.numpy(), device, False)

    def cpu(self) -> "Tensor":
        return self.to("cpu")

    def cuda(self) -> "Tensor":
        return self.to("cuda")

    # Gradients

    @property
    def requires_grad(self) -> bool:
        tape = tape_for([self])
        with tape.lock:
            return bool(_native.requires_grad(tape.address_of(self)))

    @requires_grad.setter
    def requires_grad(self, wanted: bool) -> None:
        self.requires_grad_(wanted)

    def requires_grad_(self: Kind, requires_grad: bool = True) -> Kind:
        if requires_grad == self.requires_grad:
            return self
        if not requires_grad:
            raise Error("only a leaf can stop needing a gradient; use .detach()")
        outside_steps("a new tensor that needs a gradient")
        self._exchange(apply_as(Leaf, "py_copy_of", self).requires_grad_())
        self.__class__ = Leaf  # type: ignore[assignment]
        return self

    def _exchange(self, other: "Tensor") -> None:
        """Swaps the values of two tensors of one shape, so that each object stays the one that others refer to."""
        with tape_for([self]).lock, tape_for([other]).lock:
            self._address, self._place, other._address, other._place = (
                other._address,
                other._place,
                self._address,
                self._place,
            )

    @property
    def is_leaf(self) -> bool:
        return not self.requires_grad

    @property
    def grad(self) -> "Tensor | None":
        """Only a leaf keeps one."""
        return None

    @grad.setter
    def grad(self, gradient: "Tensor | None") -> None:
        if gradient is not None:
            raise Error("only a leaf has a gradient")

    def backward(self, gradient: "Tensor | ArrayLike | None" = None, retain_graph: bool = False) -> None:
        """Adds this tensor's gradient to the `grad` of every leaf behind it."""
        outside_steps("backward()")
        if not self.requires_grad:
            raise Error("backward: this tensor depends on nothing that needs a gradient, or was made under no_grad")
        if gradient is None and self.numel() != 1:
            raise Error(f"backward: found the shape {list(self._shape)}, expected one element; take the mean")
        if gradient is not None and as_tensor(gradient).shape != self._shape:
            raise Error(f"backward: the gradient must have the tensor's shape, {list(self._shape)}")
        was_enabled, thread.grad_enabled = thread.grad_enabled, True
        try:
            loss = self if gradient is None else (self * as_tensor(gradient).detach()).sum()
            tape = tape_for([loss])
            with tape.lock:
                tape.collect(True)
                tape.run("py_backward", (loss, bool(retain_graph)))
        except Error as error:
            raise Error(str(error).replace("set tape->retain_graph for", "give retain_graph=True to")) from None
        finally:
            thread.grad_enabled = was_enabled

    def detach(self) -> "Tensor":
        return apply_as(self._result_kind(), "detach", self)

    @property
    def data(self) -> "Tensor":
        return self.detach()

    @data.setter
    def data(self, values: "Tensor | ArrayLike") -> None:
        if as_tensor(values).shape != self._shape:
            raise Error(f"found the shape {list(np.shape(values))}, but this tensor keeps its own, {list(self._shape)}")
        self._write(values)

    def clone(self) -> "Tensor":
        return apply("affine", self, 1, 0) if self.requires_grad or thread.step else apply_as(Leaf, "py_copy_of", self)

    def contiguous(self: Kind) -> Kind:
        return self

    # Writing in place, which is never recorded

    def _write(self, values: "Tensor | ArrayLike") -> None:
        raise Error(
            "this tensor is the result of an op, or a slice, which is a copy; only a parameter, a buffer or a tensor "
            "that was made from values can be changed in place"
        )

    def copy_(self: Kind, values: "Tensor | ArrayLike") -> Kind:
        self._refuse_to_cut(values)
        self._write(values)
        return self

    def _refuse_to_cut(self, source: object) -> None:
        if type(self) is Leaf and needs_gradient(source):
            raise Error("writing in place would cut the gradient; write x = x + y, or .detach() what you write")

    def fill_(self: Kind, value: float) -> Kind:
        return self.copy_(value)

    def zero_(self: Kind) -> Kind:
        return self.fill_(0)

    def normal_(self: Kind, mean: float = 0, std: float = 1) -> Kind:
        return self.copy_(apply_random("randn_like", self) * std + mean)

    def uniform_(self: Kind, a: float = 0, b: float = 1) -> Kind:
        return self.copy_(uniform_like(self) * (b - a) + a)

    def add_(self: Kind, other: "Operand", alpha: float = 1) -> Kind:
        return self.copy_(self.detach() + as_tensor(other, self) * alpha)

    def sub_(self: Kind, other: "Operand", alpha: float = 1) -> Kind:
        return self.add_(other, -alpha)

    def mul_(self: Kind, other: "Operand") -> Kind:
        return self.copy_(self.detach() * other)

    def div_(self: Kind, other: "Operand") -> Kind:
        return self.copy_(self.detach() / other)

    def clamp_(self: Kind, min: float | None = None, max: float | None = None) -> Kind:
        return self.copy_(self.detach().clamp(min, max))

    def __setitem__(self, index: Any, values: "Tensor | ArrayLike") -> None:  # noqa: ANN401
        if thread.step and thread.step.may_record or needs_gradient(self) or needs_gradient(values):
            raise Error("assigning to a part of a tensor is not recorded; build the result with nn.where or nn.cat")
        whole = self.numpy()
        parts = index if isinstance(index, tuple) else (index,)
        whole[tuple(on_host(part) for part in parts)] = np.asarray(values)
        self._write(whole)

    # Arithmetic

    def __add__(self, other: "Operand") -> "Tensor":
        return apply("affine", self, 1, other) if isinstance(other, NUMBERS) else apply("add", self, other)

    def __sub__(self, other: "Operand") -> "Tensor":
        return apply("affine", self, 1, -float(other)) if isinstance(other, NUMBERS) else apply("subtract", self, other)

    def __rsub__(self, other: "Operand") -> "Tensor":
        return apply("affine", self, -1, other) if isinstance(other, NUMBERS) else apply("subtract", other, self)

    def __mul__(self, other: "Operand") -> "Tensor":
        return apply("affine", self, other, 0) if isinstance(other, NUMBERS) else apply("multiply", self, other)

    def __truediv__(self, other: "Operand") -> "Tensor":
        is_factor = isinstance(other, NUMBERS) and other != 0
        return apply("affine", self, 1 / other, 0) if is_factor else apply("divide", self, other)  # type: ignore[operator]

    def __rtruediv__(self, other: "Operand") -> "Tensor":
        return apply("divide", other, self)

    def __neg__(self) -> "Tensor":
        return apply("affine", self, -1, 0)

    def __pos__(self) -> "Tensor":
        return self

    def __pow__(self, exponent: "Operand") -> "Tensor":
        """A whole exponent takes any base, and another takes a base of 0 or more."""
        if not isinstance(exponent, NUMBERS):
            return self._power_by_element(as_tensor(exponent, self))
        power = float(exponent)
        if power < 0:
            return 1 / self**-power
        if power in (0, 0.5, 1):
            return apply("affine", self, 0, 1) if power == 0 else self.sqrt() if power == 0.5 else self * 1
        if power % 1:
            is_zero = self == 0
            return apply("exp", self.masked_fill(is_zero, 1).log(), power).masked_fill(is_zero, 0)
        even = (self if power < 4 else self ** (power // 2)).square()
        return even * self if power % 2 else even

    def _power_by_element(self, exponent: "Tensor") -> "Tensor":
        is_zero = self == 0
        size = (self.abs().masked_fill(is_zero, 1).log() * exponent).exp()
        half = exponent.detach() / 2
        sign = (1 - 4 * (half - half.floor())).where(exponent.floor() == exponent, math.nan)  # of (-1) ** exponent
        power_of_zero = (exponent == 0).float().masked_fill(exponent < 0, math.inf)
        return (size * sign.where(self < 0, 1)).where(~is_zero, power_of_zero)

    def __rpow__(self, base: "Operand") -> "Tensor":
        is_positive = isinstance(base, Real) and float(base) > 0
        return apply("exp", self, math.log(base)) if is_positive else as_tensor(base, self) ** self  # type: ignore[arg-type]

    def __mod__(self, divisor: "Operand") -> "Tensor":
        """With the divisor's sign."""
        return self - (self.detach() / as_tensor(divisor, self)).floor() * divisor

    def __matmul__(self, other: "Tensor | ArrayLike") -> "Tensor":
        other = as_tensor(other, self)
        if other.ndim == 1:
            return (self @ other.unsqueeze(-1)).squeeze(-1)
        return (self.unsqueeze(0) @ other).squeeze(-2) if self.ndim == 1 else apply("matmul", self, other)

    def __rmatmul__(self, other: ArrayLike) -> "Tensor":
        return as_tensor(other, self) @ self

    __radd__ = add = __add__
    __rmul__ = mul = __mul__
    sub = __sub__
    div = __truediv__
    neg = __neg__
    pow = __pow__
    matmul = mm = bmm = __matmul__

    # Comparisons give a Mask

    def __gt__(self, other: "Operand") -> "Mask":
        return apply_as(Mask, "greater", self, other)

    def __lt__(self, other: "Operand") -> "Mask":
        return apply_as(Mask, "greater", other, self)

    def __eq__(self, other: object) -> "Mask":  # type: ignore[override]
        return NotImplemented if other is None or isinstance(other, str) else apply_as(Mask, "equal", self, other)

    def __ne__(self, other: object) -> "Mask":  # type: ignore[override]
        return NotImplemented if other is None or isinstance(other, str) else ~(self == other)

    def __ge__(self, other: "Operand") -> "Mask":
        return (self > other) | (self == other)

    def __le__(self, other: "Operand") -> "Mask":
        return (self < other) | (self == other)

    def __hash__(self) -> int:
        return id(self)

    gt, lt, eq, ne, ge, le = __gt__, __lt__, __eq__, __ne__, __ge__, __le__

    def isnan(self) -> "Mask":
        return self != self

    def isfinite(self) -> "Mask":
        return self.abs() < math.inf

    def where(self, condition: "Tensor | ArrayLike", other: "Operand") -> "Tensor":
        return apply_as(kind_of_all([self, other]), "where", condition, self, other)

    def masked_fill(self, mask: "Tensor | ArrayLike", value: "Operand") -> "Tensor":
        return apply_as(self._result_kind(), "where", mask, value, self)

    def maximum(self, other: "Operand") -> "Tensor":
        return self.where((self >= other) | self.isnan(), other)

    def minimum(self, other: "Operand") -> "Tensor":
        return self.where((self <= other) | self.isnan(), other)

    def clamp(self, min: "Operand | None" = None, max: "Operand | None" = None) -> "Tensor":
        low, high = -math.inf if min is None else min, math.inf if max is None else max
        if isinstance(low, NUMBERS) and isinstance(high, NUMBERS):
            return apply("clamp", self, low, high)
        return self.maximum(low).minimum(high)

    clip = clamp

    def clamp_min(self, min: "Operand") -> "Tensor":
        return self.clamp(min)

    def clamp_max(self, max: "Operand") -> "Tensor":
        return self.clamp(None, max)

    # Element by element

    def abs(self) -> "Tensor":
        return apply("abs", self)

    __abs__ = abs

    def sign(self) -> "Tensor":
        return (self > 0) - (self < 0)

    def square(self) -> "Tensor":
        return apply("square", self)

    def sqrt(self) -> "Tensor":
        return apply("sqrt", self, 0)

    def rsqrt(self) -> "Tensor":
        return 1 / self.sqrt()

    def reciprocal(self) -> "Tensor":
        return 1 / self

    def exp(self) -> "Tensor":
        return apply("exp", self, 1)

    def log(self) -> "Tensor":
        return apply("log", self)

    def atan2(self, x: "Tensor") -> "Tensor":
        """The angle of the point (x, self). The arcsine is of the smaller side, where it is well conditioned."""
        square = self.square() + x.square()
        radius = square.masked_fill(square == 0, 1).sqrt()
        is_steep = self.abs() > x.abs()
        angle = (x.where(is_steep, self) / radius).asin()
        side = 1 - 2 * (self < 0).float()
        return (side * (math.pi / 2 - angle)).where(is_steep, (side * math.pi - angle).where(x < 0, angle))

    def log2(self) -> "Tensor":
        return self.log() / math.log(2)

    def log10(self) -> "Tensor":
        return self.log() / math.log(10)

    def sin(self) -> "Tensor":
        return apply("sin", self, 1, 0)

    def cos(self) -> "Tensor":
        return apply("sin", self, 1, math.pi / 2)

    def asin(self) -> "Tensor":
        return apply("asin", self)

    def acos(self) -> "Tensor":
        return math.pi / 2 - self.asin()

    def tanh(self) -> "Tensor":
        return apply("tanh", self)

    def sigmoid(self) -> "Tensor":
        return apply("sigmoid", self)

    def relu(self) -> "Tensor":
        return apply("relu", self)

    # Along axes

    def _axes(self, dim: Dims) -> list[int]:
        dims = range(self.ndim) if dim is None else dim if isinstance(dim, Sequence) else [dim]
        axes = [axis_of(each, self.ndim) for each in dims]
        if len(set(axes)) < len(axes):
            raise Error(f"dim is {dim}, which names an axis twice")
        return axes

    def _reduce(self, op: str, dim: Dims, keepdim: bool) -> "Tensor":
        if dim is None and not keepdim:
            return (apply("mean_all", self) if op == "mean" else apply(op, self.reshape(-1), 0)).reshape(())
        if isinstance(dim, Sequence) and not dim:
            raise Error(f"{op}: dim is empty; leave it out for all axes")
        axes = self._axes(dim)
        y = self
        for axis in axes:
            y = apply(op, y, axis)
        return y if keepdim else y.reshape([size for axis, size in enumerate(y.shape) if axis not in axes])

    def sum(self, dim: Dims = None, keepdim: bool = False) -> "Tensor":
        return self._reduce("sum", dim, keepdim)

    def mean(self, dim: Dims = None, keepdim: bool = False) -> "Tensor":
        return self._reduce("mean", dim, keepdim)

    def amax(self, dim: Dims = None, keepdim: bool = False) -> "Tensor":
        """Of equal values, the first gets the gradient."""
        return self._reduce("max", dim, keepdim)

    def amin(self, dim: Dims = None, keepdim: bool = False) -> "Tensor":
        return -(-self).amax(dim, keepdim)

    def argmax(self, dim: int | None = None, keepdim: bool = False) -> "Tensor":
        if dim is None:
            return self.reshape(-1).argmax(0).reshape([1] * (self.ndim * keepdim))
        indices = apply("topk_indices", self, axis_of(dim, self.ndim), 1)
        return indices if keepdim else indices.squeeze(dim)

    def argmin(self, dim: int | None = None, keepdim: bool = False) -> "Tensor":
        return (-self.detach()).argmax(dim, keepdim)

    def max(self, dim: "int | Tensor | None" = None, keepdim: bool = False) -> Any:  # noqa: ANN401
        """The largest value; with `dim`, the values and their indices; with a tensor, `maximum`."""
        if isinstance(dim, Tensor):
            return self.maximum(dim)
        return self.amax() if dim is None else ValuesAndIndices(self.amax(dim, keepdim), self.argmax(dim, keepdim))

    def min(self, dim: "int | Tensor | None" = None, keepdim: bool = False) -> Any:  # noqa: ANN401
        if isinstance(dim, Tensor):
            return self.minimum(dim)
        return self.amin() if dim is None else ValuesAndIndices(self.amin(dim, keepdim), self.argmin(dim, keepdim))

    def topk(self, k: int, dim: int = -1, largest: bool = True, sorted: bool = True) -> ValuesAndIndices:
        indices = apply("topk_indices", self if largest else -self.detach(), dim, k)
        return ValuesAndIndices(
            apply("topk", self, dim, k) if largest else apply("gather", self, dim, indices), indices
        )

    def sort(self, dim: int = -1, descending: bool = False) -> ValuesAndIndices:
        """Its time grows with the square of the axis."""
        return self.topk(self.size(dim), dim, descending)

    def argsort(self, dim: int = -1, descending: bool = False) -> "Tensor":
        return self.detach().sort(dim, descending).indices

    def diff(self, *, dim: int = -1) -> "Tensor":
        return self.narrow(dim, 1, self.size(dim) - 1) - self.narrow(dim, 0, self.size(dim) - 1)

    def cross(self, other: "Tensor", dim: int = -1) -> "Tensor":
        if self.size(dim) != 3 or other.size(dim) != 3:
            raise Error(f"cross: found {list(self._shape)} and {list(other.shape)}, expected a size of 3 at {dim}")
        return self.roll(-1, dim) * other.roll(1, dim) - self.roll(1, dim) * other.roll(-1, dim)

    def tril(self, diagonal: int = 0) -> "Tensor":
        return self.masked_fill(1 - np.tri(self.size(-2), self.size(-1), diagonal), 0)

    def triu(self, diagonal: int = 0) -> "Tensor":
        return self.masked_fill(np.tri(self.size(-2), self.size(-1), diagonal - 1), 0)

    def var(self, dim: Dims = None, unbiased: bool = True, keepdim: bool = False, correction: int = 1) -> "Tensor":
        count = (self.detach() ** 0).sum(dim, keepdim)  # as ops, so that an exported graph takes any size
        squares = (self - self.mean(dim, True)).square().sum(dim, keepdim)
        return squares / (count - (correction if unbiased else 0))

    def std(self, dim: Dims = None, unbiased: bool = True, keepdim: bool = False, correction: int = 1) -> "Tensor":
        return self.var(dim, unbiased, keepdim, correction).sqrt()

    def norm(self, p: float = 2, dim: Dims = None, keepdim: bool = False) -> "Tensor":
        if math.isinf(p):
            return self.abs().amax(dim, keepdim) if p > 0 else self.abs().amin(dim, keepdim)
        if p == 0:
            return (self != 0).sum(dim, keepdim)
        return ((self if p == 2 else self.abs()) ** p).sum(dim, keepdim) ** (1 / p)

    def softmax(self, dim: int) -> "Tensor":
        return apply("softmax", self, dim)

    def log_softmax(self, dim: int) -> "Tensor":
        return apply("log_softmax", self, dim)

    def logsumexp(self, dim: Dims, keepdim: bool = False) -> "Tensor":
        largest = self.detach().amax(dim, True)
        shifted = (self - largest).where(largest.isfinite(), 0)
        return (shifted.exp().sum(dim, True).log() + largest).sum(dim, keepdim)

    def cumsum(self, dim: int) -> "Tensor":
        """A product with a triangle of ones, so its time grows with the square of the axis."""
        return (self.movedim(dim, -1) @ np.tri(self.size(dim)).T).movedim(-1, dim)

    # Shapes

    def _result_kind(self) -> "type[Tensor]":
        return Tensor

    def reshape(self, *shape: Any) -> "Tensor":  # noqa: ANN401
        """Shares the values. One size may be -1."""
        x = self if thread.grad_enabled else self.detach()  # a view is not recorded, so it would keep the gradient
        return apply_as(self._result_kind(), "reshape", x, sizes_of(shape))

    view = reshape

    def reshape_as(self, other: "Tensor") -> "Tensor":
        return self.reshape(other.shape)

    view_as = reshape_as

    def flatten(self, start_dim: int = 0, end_dim: int = -1) -> "Tensor":
        shape = self._shape or (1,)
        first, end = axis_of(start_dim, len(shape)), axis_of(end_dim, len(shape)) + 1
        if first >= end:
            raise Error(f"flatten: start_dim {start_dim} comes after end_dim {end_dim}")
        return self.reshape(*shape[:first], math.prod(shape[first:end]), *shape[end:])

    def unflatten(self, dim: int, sizes: Sequence[int]) -> "Tensor":
        axis = axis_of(dim, self.ndim)
        return self.reshape(*self._shape[:axis], *sizes, *self._shape[axis + 1 :])

    def unsqueeze(self, dim: int) -> "Tensor":
        axis = axis_of(dim, self.ndim + 1)
        return self.reshape(*self._shape[:axis], 1, *self._shape[axis:])

    def squeeze(self, dim: Dims = None) -> "Tensor":
        axes = self._axes(dim)
        return self.reshape([size for axis, size in enumerate(self._shape) if size > 1 or axis not in axes])

    def permute(self, *dims: Any) -> "Tensor":  # noqa: ANN401
        return apply_as(self._result_kind(), "permute", self, sizes_of(dims))

    def transpose(self, dim0: int, dim1: int) -> "Tensor":
        order = list(range(self.ndim))
        first, second = axis_of(dim0, self.ndim), axis_of(dim1, self.ndim)
        if {first, second} == {1, 2} and self.ndim > 3:  # whole rows move, for which there is a faster op
            return apply_as(self._result_kind(), "transpose", self)
        order[first], order[second] = second, first
        return self.permute(order)

    def movedim(self, source: int, destination: int) -> "Tensor":
        order = list(range(self.ndim))
        order.insert(axis_of(destination, self.ndim), order.pop(axis_of(source, self.ndim)))
        return self.permute(order)

    @property
    def T(self) -> "Tensor":
        return self.permute(list(reversed(range(self.ndim))))

    @property
    def mT(self) -> "Tensor":
        return self.transpose(-2, -1)

    def t(self) -> "Tensor":
        return self.T

    def expand(self, *shape: Any) -> "Tensor":  # noqa: ANN401
        return apply_as(self._result_kind(), "expand", self, sizes_of(shape))

    def expand_as(self, other: "Tensor") -> "Tensor":
        return self.expand(other.shape)

    def _repeat_along(self, axis: int, times: int, whole: bool) -> "Tensor":
        new_axis = axis if whole else axis + 1
        sizes = [times if each == new_axis else -1 for each in range(self.ndim + 1)]
        return self.unsqueeze(new_axis).expand(sizes).flatten(axis, axis + 1)

    def repeat(self, *repeats: Any) -> "Tensor":  # noqa: ANN401
        times = sizes_of(repeats)
        if len(times) < self.ndim:
            raise Error(f"repeat: found {len(times)} numbers, expected one for each of the {self.ndim} axes")
        y = self.reshape(*(1,) * (len(times) - self.ndim), *self._shape)
        for axis, count in enumerate(times):
            y = y if count == 1 and y.shape[axis] > 1 else y._repeat_along(axis, count, True)
        return y

    def repeat_interleave(self, repeats: int, dim: int | None = None) -> "Tensor":
        if dim is None:
            return self.flatten().repeat_interleave(repeats, 0)
        return self._repeat_along(axis_of(dim, self.ndim), repeats, False)

    # Parts, which are copies

    def __getitem__(self, index: object) -> "Tensor":
        return _indexing.take(self, index)

    def __iter__(self) -> Iterator["Tensor"]:
        return (self[i] for i in range(len(self)))

    def narrow(self, dim: int, start: int, length: int) -> "Tensor":
        first = start + self.size(dim) if start < 0 else start
        return apply_as(self._result_kind(), "slice", self, dim, first, min(length, self.size(dim) + 1))

    def _parts(self, op: str, dim: int, count: int, *sizes: object) -> tuple["Tensor", ...]:
        addresses = (ctypes.c_void_p * count)()
        tape = tape_for([self])
        with tape.lock:
            tape.run(op, (self, dim, count, *sizes, addresses))
            return tuple(wrap(self._result_kind(), tape, address) for address in addresses if address)

    def split(self, split_size: int | Sequence[int], dim: int = 0) -> tuple["Tensor", ...]:
        length = self.size(dim)
        sizes = split_size if isinstance(split_size, Sequence) else [split_size]
        if not sizes or any(size < 1 for size in sizes):
            raise Error(f"split: found {split_size}, expected sizes of 1 or more")
        if not isinstance(split_size, Sequence):
            sizes = [min(split_size, length - first) for first in range(0, length, split_size)]
        array = (ctypes.c_int * len(sizes))(*(c_integer("a size", size) for size in sizes))
        return self._parts("split_with_sizes", dim, len(sizes), array)

    def chunk(self, chunks: int, dim: int = 0) -> tuple["Tensor", ...]:
        if chunks < 1:
            raise Error(f"chunk: found {chunks}, expected 1 or more")
        length = self.size(dim)
        return self.split(-(-length // chunks), dim) if length % chunks else self._parts("chunk", dim, chunks)

    def unbind(self, dim: int = 0) -> tuple["Tensor", ...]:
        return tuple(part.squeeze(dim) for part in self.chunk(self.size(dim), dim))

    def index_select(self, dim: int, index: "Tensor | ArrayLike") -> "Tensor":
        indices = _indexing.checked(index, self.size(dim), False)
        return apply_as(self._result_kind(), "index_select", self, dim, indices)

    def gather(self, dim: int, index: "Tensor | ArrayLike") -> "Tensor":
        indices = _indexing.checked(index, self.size(dim), False)
        x = self
        for axis, size in enumerate(indices.shape[: self.ndim]):
            x = x.narrow(axis, 0, size) if axis != dim % self.ndim and size < x.shape[axis] else x
        return apply_as(self._result_kind(), "gather", x, dim, indices)

    def take_along_dim(self, indices: "Tensor | ArrayLike", dim: int) -> "Tensor":
        """As `gather`, but the other axes broadcast."""
        index = as_tensor(indices, self)
        if index.ndim != self.ndim:
            raise Error(f"take_along_dim: found {list(self._shape)} and {list(index.shape)}, expected as many axes")
        pairs = enumerate(zip(self._shape, index.shape, strict=True))
        sizes = [-1 if axis == axis_of(dim, self.ndim) else max(pair) for axis, pair in pairs]
        return self.expand(sizes).gather(dim, index.expand(sizes))

    def flip(self, *dims: Any) -> "Tensor":  # noqa: ANN401
        axes = self._axes(sizes_of(dims))
        return self[tuple(slice(None, None, -1 if axis in axes else None) for axis in range(self.ndim))]

    def roll(self, shifts: int, dims: int) -> "Tensor":
        return self.index_select(dims, np.roll(np.arange(self.size(dims)), shifts))

    # Whole numbers, which are float32 too and have no gradient

    def round(self) -> "Tensor":
        """Halves go to the even number. A sum with 2²³ has no bits left for a fraction."""
        size = self.detach().abs()
        return ((size + 2**23) - 2**23).where(size < 2**23, size) * self.sign()

    def floor(self) -> "Tensor":
        nearest = self.round()
        return nearest - (nearest > self)

    def long(self) -> "Tensor":
        return self.abs().floor() * self.sign()

    trunc = long

    # Last, since they hide the builtins from the annotations in this class.
    def bool(self) -> "Mask":
        return self != 0

    def float(self) -> "Tensor":
        return self


class Mask(Tensor):
    """The result of a comparison: 1 where it holds and 0 elsewhere."""

    __slots__ = ()

    def _result_kind(self) -> type[Tensor]:
        return Mask

    def numpy(self) -> NDArray[Any]:
        return np.asarray(super().numpy() != 0)

    def __invert__(self) -> "Mask":
        return apply_as(Mask, "affine", self, -1, 1)

    def __and__(self, other: "Mask | ArrayLike") -> "Mask":
        return self.float() * other > 0

    def __or__(self, other: "Mask | ArrayLike") -> "Mask":
        return self.float() + other > 0

    def __xor__(self, other: "Mask | ArrayLike") -> "Mask":
        return self != other

    def __mul__(self, other: "Operand") -> Tensor:
        return self & other if is_mask(other) else super().__mul__(other)

    def __add__(self, other: "Operand") -> Tensor:
        return self | other if is_mask(other) else super().__add__(other)

    __rand__, __ror__, __rmul__, __radd__, mul, add = __and__, __or__, __mul__, __add__, __mul__, __add__

    def clone(self) -> "Mask":
        return apply_as(Mask, "affine", self, 1, 0)

    def _reduce(self, op: str, dim: Dims, keepdim: bool) -> Tensor:
        reduced = self.float()._reduce(op, dim, keepdim)
        return reduced > 0 if op == "max" else reduced

    def amin(self, dim: Dims = None, keepdim: bool = False) -> "Mask":
        return self.all(dim, keepdim)

    def any(self, dim: Dims = None, keepdim: bool = False) -> "Mask":
        return self.float().amax(dim, keepdim) > 0

    def all(self, dim: Dims = None, keepdim: bool = False) -> "Mask":
        return self.float().amin(dim, keepdim) > 0

    def float(self) -> Tensor:
        return apply("detach", self)


class Writable(Tensor):
    """A tensor that can be changed in place."""

    __slots__ = ()

    def _update(self, other: object, operation: Callable[[Any, Any], Tensor]) -> Tensor:
        """`x += y`. A sum that must be recorded is a new tensor, unless x is a parameter or a buffer."""
        if not self._keeps_its_identity() and (thread.step or needs_gradient(other)):
            return operation(self, other)
        if needs_gradient(self):
            raise Error("a leaf that needs a gradient can be changed in place only under nn.no_grad()")
        return self.copy_(operation(self.detach(), other))

    def _keeps_its_identity(self) -> bool:
        return self.requires_grad

    def detach(self) -> Tensor:
        return Alias.of(self._write, "detach", self)

    def __iadd__(self, other: "Operand") -> Tensor:
        return self._update(other, operator.add)

    def __isub__(self, other: "Operand") -> Tensor:
        return self._update(other, operator.sub)

    def __imul__(self, other: "Operand") -> Tensor:
        return self._update(other, operator.mul)

    def __itruediv__(self, other: "Operand") -> Tensor:
        return self._update(other, operator.truediv)


class Leaf(Writable):
    """A tensor that was made from values. It can be changed in place, and can keep a gradient."""

    __slots__ = ()

    def requires_grad_(self: Kind, requires_grad: bool = True) -> Kind:
        if requires_grad != self.requires_grad:
            outside_steps("changing requires_grad")
            tape = tape_for([self])
            with tape.lock:
                _native.set_requires_grad(own_address(self, tape), requires_grad)
        return self

    @property
    def is_leaf(self) -> bool:
        return True

    @property
    def grad(self) -> Tensor | None:
        """A copy. What is written to it in place reaches the gradient too."""
        tape = tape_for([self])
        with tape.lock:
            if not _native.has_gradient(tape.address_of(self)):
                return None
            return Alias.of(lambda values: setattr(self, "grad", values), "py_gradient", self)

    @grad.setter
    def grad(self, gradient: Tensor | None) -> None:
        outside_steps("changing a gradient")
        apply("py_set_gradient", self, gradient)

    def _write(self, values: Tensor | ArrayLike) -> None:
        tape = tape_for([self])
        with tape.lock:
            source = as_tensor(values, self).detach().expand(self._shape)
            address = own_address(self, tape)
            if not (isinstance(tape, Step) and address in tape.read_only):
                tape.run("py_assign", (self, source))


class Alias(Writable):
    """A leaf's `data` or `grad`. A write to it goes to that."""

    __slots__ = ()
    _write_through: Callable[[Tensor], None]

    @staticmethod
    def of(write_through: Callable[[Tensor], None], op: str, leaf: Writable) -> "Alias":
        alias = apply_as(Alias, op, leaf)
        alias._write_through = write_through
        return alias

    def _write(self, values: Tensor | ArrayLike) -> None:
        source = as_tensor(values, self).detach().expand(self._shape)
        self._write_through(source)
        if not thread.step:
            apply("py_assign", self, source)


Operand = Tensor | float | ArrayLike


def is_mask(value: object) -> bool:
    return isinstance(value, Mask | bool | np.bool_) or (isinstance(value, np.ndarray) and value.dtype == bool)


def kind_of_all(operands: Sequence[object]) -> type[Tensor]:
    """What is put together from masks is a mask. As numbers, it would index rows 0 and 1."""
    return Mask if all(map(is_mask, operands)) else Tensor


def outside_steps(what: str) -> None:
    if thread.step:
        raise Error(f"{what} has no place inside a model that Auricle runs: its loop does the backward pass")


def own_address(leaf: Tensor, tape: Tape) -> int:
    """Under the lock. A copy of the leaf that is lent to the tape would not do."""
    address = tape.address_of(leaf)
    if address != leaf._address or not (leaf._place is tape or isinstance(tape, Step) and leaf._place is tape.weights):
        raise Error(
            "this tensor cannot be changed here, since it is no parameter or buffer of the model that is running"
        )
    return address


def needs_gradient(value: object) -> bool:
    return thread.grad_enabled and isinstance(value, Tensor) and value.requires_grad


def on_host(index: Any) -> Any:  # noqa: ANN401
    return index if not isinstance(index, Tensor) else index.numpy().astype(bool if isinstance(index, Mask) else int)


def new_leaf(kind: type[Kind], data: object, device: str | None, requires_grad: bool) -> Kind:
    values = as_values(data)
    tape = thread.step or (tape_on(device) if device else tape_for([]))
    with tape.lock:
        if len(tape.released) >= tape.releases_at_once:
            tape.collect(False)
        leaf = wrap(kind, tape, tape.upload(values))
    return leaf.requires_grad_(requires_grad)


def as_tensor(data: object, like: Tensor | None = None) -> Tensor:
    """A tensor as it is, and anything else as a constant on the device of `like`."""
    return (
        data
        if isinstance(data, Tensor)
        else new_leaf(kind_of_all([data]), data, None if like is None else like.device, False)
    )


def uniform_like(x: Tensor) -> Tensor:
    """For standard normal a and b, exp(-(a² + b²) / 2) is uniform from 0 to 1."""
    return apply("exp", apply_random("randn_like", x).square() + apply_random("randn_like", x).square(), -0.5)
