"""Making tensors, joining them, and the modes in which ops run."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._library import Error
from . import _native, _tape
from ._tensor import (
    Leaf,
    Mask,
    Operand,
    Tensor,
    apply_as,
    apply_random,
    as_tensor,
    kind_of_all,
    new_leaf,
    sizes_of,
    uniform_like,
)


def tensor(data: Tensor | ArrayLike, requires_grad: bool = False, device: str | None = None) -> Tensor:
    """A copy of the values, as float32. Booleans make a mask."""
    values = data.numpy() if isinstance(data, Tensor) else np.asarray(data)
    return new_leaf(Mask if values.dtype == bool else Leaf, values, device, requires_grad)


def full(size: Sequence[int], value: float, requires_grad: bool = False, device: str | None = None) -> Tensor:
    return tensor(np.full(size, value, np.float32), requires_grad, device)


def zeros(*size: Any, requires_grad: bool = False, device: str | None = None) -> Tensor:  # noqa: ANN401
    return full(sizes_of(size), 0, requires_grad, device)


def ones(*size: Any, requires_grad: bool = False, device: str | None = None) -> Tensor:  # noqa: ANN401
    return full(sizes_of(size), 1, requires_grad, device)


def _as_leaf(x: Tensor, requires_grad: bool) -> Tensor:
    """In a model's forward, noise stays an op, so that an exported graph draws its own."""
    return x.clone().requires_grad_(requires_grad)


def randn(*size: Any, requires_grad: bool = False, device: str | None = None) -> Tensor:  # noqa: ANN401
    return _as_leaf(randn_like(zeros(*size, device=device)), requires_grad)


def rand(*size: Any, requires_grad: bool = False, device: str | None = None) -> Tensor:  # noqa: ANN401
    return _as_leaf(uniform_like(zeros(*size, device=device)), requires_grad)


def full_like(x: Tensor, value: float) -> Tensor:
    return tensor(np.full(x.shape, value, bool if isinstance(x, Mask) else np.float32), device=x.device)


def zeros_like(x: Tensor) -> Tensor:
    return full_like(x, 0)


def ones_like(x: Tensor) -> Tensor:
    return full_like(x, 1)


def randn_like(x: Tensor) -> Tensor:
    return apply_random("randn_like", x)


def rand_like(x: Tensor) -> Tensor:
    return uniform_like(x)


def randint(low: int, high: int, size: Sequence[int], device: str | None = None) -> Tensor:
    return (rand(size, device=device) * (high - low)).floor().clamp(max=high - low - 1) + low


def randperm(n: int, device: str | None = None) -> Tensor:
    return randn(n, device=device).argsort()


def arange(*bounds: float, device: str | None = None) -> Tensor:
    return tensor(np.arange(*bounds), device=device)


def linspace(start: float, end: float, steps: int, device: str | None = None) -> Tensor:
    return tensor(np.linspace(start, end, steps), device=device)


def eye(n: int, device: str | None = None) -> Tensor:
    return tensor(np.eye(n), device=device)


def cat(tensors: Sequence[Tensor | ArrayLike], dim: int = 0) -> Tensor:
    if isinstance(tensors, Tensor) or not len(tensors):
        raise Error("cat: expected a list of one or more tensors")
    call = ("concat", *tensors, dim) if len(tensors) == 2 else ("cat", list(tensors), len(tensors), dim)
    return apply_as(kind_of_all(tensors), *call)


def stack(tensors: Sequence[Tensor | ArrayLike], dim: int = 0) -> Tensor:
    return cat([as_tensor(each).unsqueeze(dim) for each in tensors], dim)


def where(condition: Tensor | ArrayLike, x: Operand, y: Operand) -> Tensor:
    return apply_as(kind_of_all([x, y]), "where", condition, x, y)


def cdist(x1: Tensor, x2: Tensor) -> Tensor:
    """Euclidean distances: [..., m, channels] and [..., n, channels] -> [..., m, n]"""
    square = (x1.unsqueeze(-2) - x2.unsqueeze(-3)).square().sum(-1)
    return square.masked_fill(square == 0, 1).sqrt().masked_fill(square == 0, 0)


def _arrange(x: Tensor, letters: str, *groups: str) -> Tensor:
    """Sums over the letters that no group has, and makes one axis of each group."""
    order = "".join(groups)
    summed = [axis for axis, letter in enumerate(letters) if letter not in order]
    sizes = dict(zip(letters, x.shape, strict=True))
    left = [letter for letter in letters if letter in order]
    x = x.sum(summed) if summed else x
    x = x if left == list(order) else x.permute([left.index(letter) for letter in order])
    return x.reshape([math.prod(sizes[letter] for letter in group) for group in groups])


def einsum(equation: str, *operands: Tensor | ArrayLike) -> Tensor:
    """As matrix products, from left to right. It needs `->`, and takes no `...` and no letter twice in one operand."""
    given, arrow, result = equation.replace(" ", "").partition("->")
    terms, tensors = given.split(","), [as_tensor(each) for each in operands]
    is_plain = all(len(set(term)) == len(term) and (term.isalpha() or not term) for term in [*terms, result])
    if (
        not arrow
        or not is_plain
        or [len(term) for term in terms] != [x.ndim for x in tensors]
        or set(result) - set(given)
    ):
        raise Error(f"einsum: '{equation}' needs a letter of its own for each axis of each tensor, and then '->'")
    sizes: dict[str, int] = {}
    for term, x in zip(terms, tensors, strict=True):
        if any(sizes.setdefault(letter, size) != size for letter, size in zip(term, x.shape, strict=True)):
            raise Error(f"einsum: the sizes {[list(x.shape) for x in tensors]} do not fit '{equation}'")
    letters, y = terms[0], tensors[0]
    for done, (term, x) in enumerate(zip(terms[1:], tensors[1:], strict=True), 2):
        needed = result + "".join(terms[done:])
        batch = "".join(c for c in letters if c in term and c in needed)
        inner = "".join(c for c in letters if c in term and c not in needed)
        rows = "".join(c for c in letters if c not in term and c in needed)
        columns = "".join(c for c in term if c not in letters and c in needed)
        y = _arrange(y, letters, batch, rows, inner) @ _arrange(x, term, batch, inner, columns)
        letters = batch + rows + columns
        y = y.reshape([sizes[letter] for letter in letters])
    return _arrange(y, letters, *result)


@contextlib.contextmanager
def _grad_mode(enabled: bool) -> Iterator[None]:
    before, _tape.thread.grad_enabled = _tape.thread.grad_enabled, enabled
    try:
        yield
    finally:
        _tape.thread.grad_enabled = before


class set_grad_enabled:
    """For this thread, from now on, or to the end of a `with`."""

    def __init__(self, enabled: bool) -> None:
        self.before, _tape.thread.grad_enabled = _tape.thread.grad_enabled, bool(enabled)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        _tape.thread.grad_enabled = self.before


def no_grad() -> "contextlib._GeneratorContextManager[None]":
    """Within it, this thread's ops are not recorded."""
    return _grad_mode(False)


def enable_grad() -> "contextlib._GeneratorContextManager[None]":
    return _grad_mode(True)


def is_grad_enabled() -> bool:
    return _tape.thread.grad_enabled


@contextlib.contextmanager
def detect_anomaly() -> Iterator[None]:
    """Within it, the first op on the default device that makes a NaN or an infinity raises an error."""
    tape = _tape.default_tape()

    def watch(on: bool) -> None:
        with tape.lock:
            _native.detect_anomaly(tape.address, on)
            tape.observed = on

    before = tape.observed
    watch(True)
    try:
        yield
    finally:
        watch(before)


def manual_seed(seed: int) -> None:
    """Of first weights, dropout and noise. The seed is 0 until this is called. In `auricle.train` it is train.seed."""
    _tape.generator.seed(int(seed))


def set_default_device(device: str) -> None:
    """Where new tensors and layers go: "cpu", "cuda", "cuda:N" or "auto"."""
    _tape.default_device = _tape.tape_on(device).device
