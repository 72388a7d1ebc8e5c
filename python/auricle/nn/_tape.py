"""Where tensors live, and the only code that hands their addresses to C.

Each device has one tape, on which a tensor lasts for as long as Python refers to it. While Auricle runs a model's
`forward`, that thread's ops go to the model's own tape instead, which is cleared when the step ends. Three rules keep
memory safe. An address is used only under its tape's lock. A tensor that dies only queues its address, since that may
happen in any thread at any time. And a step's tensors that outlive it are copied out, and never reach C again.
"""

import ctypes
import operator
import os
import random
import sys
import threading
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._library import Error, c_integer, is_our_frame, last_error, locks_across_fork
from . import _native

Values = NDArray[np.float32]
RELEASES_AT_ONCE = 3  # a step tells C of its dead tensors in batches of this many, since each call has a cost


class ThreadState(threading.local):
    grad_enabled = True
    step: "Step | None" = None
    generator: random.Random | None = None  # in place of the process's, while a model is built


thread = ThreadState()
generator = random.Random(0)


def next_seed() -> int:
    return (thread.generator or generator).getrandbits(64)


def as_values(data: object) -> Values:
    """A contiguous float32 array that the engine can hold."""
    found = np.asarray(data)
    if found.dtype.kind not in "biuf":
        raise TypeError(f"found {type(data).__name__} of {found.dtype}, expected a tensor or real numbers")
    return np.asarray(found, np.float32, order="C")


def c_shape(sizes: Sequence[int]) -> _native.Shape:
    if len(sizes) > _native.MAX_AXES:
        raise Error(f"found the shape {list(sizes)}, but a tensor has at most {_native.MAX_AXES} axes")
    try:
        return _native.Shape.from_buffer(array("i", (len(sizes), *sizes, *(0,) * (_native.MAX_AXES - len(sizes)))))
    except OverflowError:
        raise ValueError(f"the sizes {list(sizes)} are out of range") from None


def shape_at(address: int) -> tuple[int, ...]:
    shape = _native.Shape.from_address(address)  # a tensor begins with its shape
    return tuple(shape.size[: shape.rank])


@cache
def lasting_name(path: str) -> bytes:
    """C keeps a pointer to it."""
    return os.fsencode(os.path.basename(path))


class Place:
    """Wherever a tensor's values are. Only a tape can compute."""

    def release(self, address: int) -> None:
        """One of its tensors has died."""

    def tape_for_ops(self) -> "Tape":
        return default_tape()

    def lend(self, handle: "Handle", tape: "Tape") -> int:
        """The address on another tape of one of its tensors, or of a copy."""
        raise NotImplementedError

    def values_of(self, handle: "Handle") -> Values:
        tape = thread.step or self.tape_for_ops()
        return tape.download(handle)


class Handle:
    """The part of a tensor that the tapes know."""

    __slots__ = ("__weakref__", "_address", "_place", "_shape")
    _address: int
    _place: Place
    _shape: tuple[int, ...]

    def __del__(self) -> None:
        try:  # noqa: SIM105, since this runs for every tensor
            self._place.release(self._address)
        except AttributeError:  # its construction failed
            pass


class Tape(Place):
    def __init__(self, address: int, device: str) -> None:
        self.address = address
        self.device = device
        self.lock = threading.RLock()
        self.made: list[int] = []  # C has not yet been told of these holders
        self.released: list[int] = []
        self.release = self.released.append  # type: ignore[method-assign, assignment]
        self.releases_at_once = 1
        self.may_record = True
        self.observed = False
        self.outermost: object = None  # the code that called the user's, and so stands for any op of our own
        self.mode: tuple[bool, bool] | None = None

    def tape_for_ops(self) -> "Tape":
        return self

    def fail(self) -> Error:
        self.mode = None
        return Error(_native.take_failure(self.address).decode(errors="replace"))

    def new_leaf(self, shape: Sequence[int], initial: _native.Initialiser, seed: int = 0) -> int:
        address: int | None = _native.initialise(self.address, c_shape(shape), initial, seed)
        if not address:
            raise self.fail()
        return address

    def upload(self, values: Values) -> int:
        return self.new_leaf(values.shape, _native.Initialiser(_native.GIVEN, 0, values.ctypes.data))

    def address_of(self, value: Any) -> int:  # noqa: ANN401
        """Under the lock. Anything but a tensor becomes a constant, which lasts until the next `collect`."""
        if isinstance(value, Handle):
            return value._address if value._place is self else value._place.lend(value, self)
        return self.upload(as_values(value))

    def download(self, handle: Handle) -> Values:
        with self.lock:
            address = self.address_of(handle)
            values = np.empty(shape_at(address), np.float32)
            if _native.read(self.address, address, values.ctypes.data):
                raise self.fail()
        return values

    def lend(self, handle: Handle, tape: "Tape") -> int:
        if not isinstance(tape, Step):
            raise Error(f"found tensors on {tape.device} and on {self.device}; move one of them with .to(device)")
        with self.lock:
            if _native.requires_grad(handle._address):
                raise Error(NOT_ITS_OWN)
            return tape.upload(self.download(handle))

    def collect(self, now: bool) -> None:
        """Under the lock. In this order an interruption can only leave a tensor held for too long."""
        for queue, change in ((self.made, 1), (self.released, -1)):
            addresses = array("L", queue[:])
            if change < 0:
                del queue[: len(addresses)]
            _native.hold(*addresses.buffer_info(), change)
            if change > 0:
                del queue[: len(addresses)]
        _native.collect(self.address, now)

    def seed_random_ops(self) -> None:
        _native.seed(self.address, next_seed())

    def run(self, name: str, arguments: Sequence[object], training: bool = False) -> int:
        """Under the lock. The caller must `adopt` the result before the next op."""
        function, converters = CALLS[name]
        if len(self.released) >= self.releases_at_once:
            self.collect(False)
        mode = (self.may_record and thread.grad_enabled, training)
        if mode != self.mode:
            _native.set_mode(self.address, *mode)
            self.mode = mode
        values = [convert(self, argument) for convert, argument in zip(converters, arguments, strict=True)]
        if self.observed:
            result = self.run_observed(name, lambda: function(self.address, *values))
        else:
            result = function(self.address, *values)
        if not result:
            raise self.fail()
        return result

    def run_observed(self, name: str, call: Callable[[], int]) -> int:
        """Tells the tape the user's line, for `train --check`, an export or the search for a NaN."""
        frame = sys._getframe()
        while frame.f_back and is_our_frame(frame) and frame.f_code is not self.outermost:
            frame = frame.f_back
        first_node = _native.begin_op(self.address)
        site = (lasting_name(name), lasting_name(frame.f_code.co_filename), frame.f_lineno or 0)
        result: int = _native.end_op(self.address, first_node, call(), *site)
        return result

    def adopt(self, handle: Handle, address: int) -> None:
        """Under the lock. Makes the handle a holder of that tensor."""
        self.made.append(address)
        handle._address = address
        handle._place = self


NOT_ITS_OWN = (
    "forward uses a tensor that needs a gradient but is no parameter of the model, so it would never learn; make it an "
    "nn.Parameter or a layer in __init__, and assign it to an attribute"
)


class Step(Tape):
    """A model's tape, for the length of one callback."""

    def __init__(self, mode: _native.Mode, weights: Place) -> None:
        super().__init__(mode.tape, "cuda" if mode.is_gpu else "cpu")
        self.weights = weights
        self.may_record = mode.recording
        self.observed = mode.observed
        self.releases_at_once = sys.maxsize if mode.observed else RELEASES_AT_ONCE  # an observer needs every node
        self.all_made: list[int] = []
        self.all_released: list[int] = []
        self.leftovers: dict[int, tuple[Values, bool]] | None = None  # and whether each needed a gradient
        self.is_preparing = False
        self.read_only: frozenset[int] = frozenset()  # in `prepare`, the parameters that train.init_from has set

    def collect(self, now: bool) -> None:
        self.all_made += self.made
        self.all_released += self.released
        super().collect(now)

    def seed_random_ops(self) -> None:
        """The training loop has done so, such that a run resumes exactly."""

    def address_of(self, value: Any) -> int:  # noqa: ANN401
        if isinstance(value, Handle) and (value._place is self or value._place is self.weights):
            return value._address
        return super().address_of(value)

    def close(self, failed: bool) -> None:
        """Copies out the tensors that the model has kept, such as in an attribute."""
        leftovers = {}
        made, released = self.all_made + self.made, self.all_released + self.released
        if not failed and len(made) != len(released):
            for address in Counter(made) - Counter(released):
                values = np.empty(shape_at(address), np.float32)
                if not _native.peek(self.address, address, values.ctypes.data):
                    leftovers[address] = (values, _native.requires_grad(address))
        self.leftovers = leftovers

    def leftover(self, handle: Handle) -> tuple[Values, bool]:
        if self.leftovers is None:
            raise Error("this tensor belongs to a forward that is running, and only that thread can use it")
        if handle._address not in self.leftovers:
            raise Error("this tensor belonged to a forward that failed, and its values are gone")
        return self.leftovers[handle._address]

    def tape_for_ops(self) -> Tape:
        return default_tape()

    def values_of(self, handle: Handle) -> Values:
        return self.download(handle) if thread.step is self else self.leftover(handle)[0].copy()

    def lend(self, handle: Handle, tape: Tape) -> int:
        values, needed_gradient = self.leftover(handle)
        if needed_gradient and isinstance(tape, Step):
            raise Error("this tensor was kept from an earlier step, and no gradient can flow through it; .detach() it")
        return tape.upload(values)


def addresses_of(tape: Tape, tensors: Sequence[object]) -> "ctypes.Array[ctypes.c_void_p]":
    return (ctypes.c_void_p * len(tensors))(*map(tape.address_of, tensors))


def as_float(_tape: Tape, value: Any) -> float:  # noqa: ANN401
    if isinstance(value, Handle):
        raise TypeError("found a tensor, expected a number, since no gradient flows into this argument")
    return float(value)


CONVERTERS: dict[str, Callable[[Tape, Any], object]] = {
    "tensor": lambda tape, value: tape.address_of(value),
    "tensor?": lambda tape, value: None if value is None else tape.address_of(value),
    "tensors": addresses_of,
    "int": lambda _, value: c_integer("an argument", operator.index(value)),
    "float": as_float,
    "shape": lambda _, sizes: c_shape(sizes),
    "recurrent": lambda tape, tensors: _native.RecurrentLayer(*map(tape.address_of, tensors)),
    "norm": lambda tape, tensors: _native.NormLayer(*map(tape.address_of, tensors)),
}
CALLS: dict[str, tuple[Any, list[Callable[[Tape, Any], object]]]] = {
    name: (function, [CONVERTERS.get(kind, lambda _, value: value) for kind in kinds])
    for name, (function, kinds) in _native.OPS.items()
}

_tapes: dict[str, Tape] = {}
_opening = threading.RLock()
locks_across_fork.append(_opening)
default_device = "cpu"


def tape_on(device: str) -> Tape:
    device = "cuda" if device == "cuda:0" else device
    with _opening:
        if device not in _tapes:
            address = _native.open_tape(device.encode())
            if not address:
                raise Error(last_error())
            _tapes[device] = Tape(address, device)
            locks_across_fork.append(_tapes[device].lock)
    return _tapes[device]


def default_tape() -> Tape:
    return _tapes.get(default_device) or tape_on(default_device)


def tape_for(arguments: Sequence[object]) -> Tape:
    """The step that this thread is running, or else the device of the first tensor."""
    if thread.step:
        return thread.step
    for argument in arguments:
        if isinstance(argument, Handle):
            return argument._place.tape_for_ops()
        if isinstance(argument, list) and argument and isinstance(argument[0], Handle):
            return tape_for(argument)
    return default_tape()
