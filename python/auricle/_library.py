"""Loads libauricle, and turns its failures and messages into Python's."""

import ctypes
import logging
import operator
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from ctypes import c_char_p, c_double, c_int, c_long, c_void_p
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._fork import ForkGate

PathLike = str | os.PathLike[str]
PREFIX = Path(os.environ.get("AURICLE_PREFIX") or Path(__file__).with_name("native"))
LIBRARY = str(PREFIX / "lib/libauricle.so.0")
ATTRIBUTES = (
    "License",
    "History",
    "Title",
    "DatabaseName",
    "ListenerShortName",
    "Organization",
    "AuthorContact",
    "References",
)


class Error(RuntimeError):
    """A failure, with the library's message."""


class AuricleWarning(UserWarning):
    """Something that is suspect in the data, and did not stop the work."""


class HrtfArrays(ctypes.Structure):
    _fields_ = (
        ("count", c_int),
        ("samples", c_int),
        ("sample_rate", c_double),
        ("directions", c_void_p),
        ("responses", c_void_p),
        ("delays", c_void_p),
        ("distances", c_void_p),
        ("attributes", c_char_p * len(ATTRIBUTES)),
        ("expected_lsd", c_void_p),
        ("memory", c_void_p),
    )


class GridArgument(ctypes.Structure):
    _fields_ = (("layout", c_char_p), ("count", c_int), ("directions", c_void_p))


class ReadOptions(ctypes.Structure):
    _fields_ = (
        ("directions", c_char_p),
        ("window_ms", c_double),
        ("radius", c_double),
        ("swap_ears", c_int),
        ("mirror", c_int),
    )


class RecordingOptions(ctypes.Structure):
    _fields_ = (("names", c_char_p), ("sweep", c_char_p), ("balance", c_int))


class MethodOptions(ctypes.Structure):
    _fields_ = (("variant", c_char_p), ("order", c_int), ("regularisation", c_double), ("prior", c_char_p))


class OutputOptions(ctypes.Structure):
    _fields_ = (
        ("sample_rate", c_double),
        ("length", c_int),
        ("diffuse_field", c_int),
        ("headphones", c_char_p),
        ("trim", c_int),
        ("sweep", c_char_p),
    )


class EvaluateOptions(ctypes.Structure):
    _fields_ = (
        ("excluded", ctypes.POINTER(GridArgument)),
        ("localisation", c_int),
        ("tsui", c_int),
        ("bayesian_repetitions", c_int),
        ("seed", c_int),
    )


class ExtractOptions(ctypes.Structure):
    _fields_ = (
        ("grid", ctypes.POINTER(GridArgument)),
        ("reference", ctypes.POINTER(HrtfArrays)),
        ("raw", c_int),
        ("reach_degrees", c_double),
    )


class PathArgument(ctypes.Structure):
    _fields_ = (("count", c_long), ("rows", c_void_p))


class Training(ctypes.Structure):
    _fields_ = (
        ("config", c_char_p),
        ("data", ctypes.POINTER(c_char_p)),
        ("val", ctypes.POINTER(c_char_p)),
        ("set", ctypes.POINTER(c_char_p)),
        ("out", c_char_p),
        ("device", c_char_p),
        ("threads", c_int),
        ("resume", c_int),
        ("overwrite", c_int),
        ("stop", ctypes.POINTER(c_int)),
    )


try:
    native = ctypes.CDLL(LIBRARY)
except OSError as error:
    raise ImportError(f"cannot load libauricle ({error}); install the package again with pip") from error
native.au_last_error.restype = c_char_p
native.au_set_threads(0)

log = logging.getLogger("auricle")


@dataclass
class Call:
    """Who hears from the call into the library that is running."""

    on_message: Callable[[bool, str], None]
    on_progress: Callable[[str, int, int], None] | None = None
    failure: tuple[BaseException, str] | None = None  # of a model in Python, and the message that it has become
    interruption: BaseException | None = None  # raised where the library could not take it
    stop: "ctypes._Pointer[c_int] | None" = None  # of a training run

    def interrupt(self, error: BaseException) -> None:
        self.interruption = self.interruption or error
        if self.stop:
            self.stop[0] = 1


_lock = threading.RLock()  # HDF5, netCDF and FFTW's planner are not thread-safe
_calls: list[Call] = []  # the last is the innermost


def one_at_a_time() -> "threading.RLock":
    return _lock


def _receive(is_warning: int, text: bytes, _context: object) -> None:
    for current in _calls[-1:]:
        try:
            current.on_message(bool(is_warning), text.decode(errors="replace"))
        except BaseException as error:
            current.interrupt(error)


def _receive_progress(task: bytes, done: int, total: int, _context: object) -> None:
    for current in _calls[-1:]:
        try:
            if task == b"training":
                _forks.let_through()
            if current.on_progress:
                current.on_progress(task.decode(), done, total)
        except BaseException as error:
            current.interrupt(error)


_callback = ctypes.CFUNCTYPE(None, c_int, c_char_p, c_void_p)(_receive)
_progress_callback = ctypes.CFUNCTYPE(None, c_char_p, c_long, c_long, c_void_p)(_receive_progress)
native.au_set_message_callback(_callback, None)


def _renew_lock() -> None:
    """In a child process, for the thread that held it is gone."""
    global _lock
    _lock = threading.RLock()
    _calls.clear()


_forks = ForkGate(one_at_a_time, native.au_py_before_fork, _renew_lock)
locks_across_fork = _forks.other_locks


def last_error() -> str:
    return str(native.au_last_error().decode(errors="replace"))


def is_our_frame(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] in (__package__, "auricle_commands", "contextlib")


def report_failure(error: BaseException) -> None:
    """Makes an exception of the user's code the library's message, with the lines that led to it."""
    frames = [(f, line) for f, line in traceback.walk_tb(error.__traceback__) if not is_our_frame(f)]
    places = [f"{f.f_code.co_filename}:{line}: " for f, line in frames]
    kind = "" if isinstance(error, Error) else f"{type(error).__name__}: "
    callers = "".join(f"\n  called from {place[:-2]}" for place in reversed(places[-4:-1]))
    text = f"{''.join(places[-1:])}{kind}{error}"[:800] + callers
    native.au_set_error(b"%s", text.encode(errors="replace"))
    for current in _calls[-1:]:
        current.failure = (error, last_error())
        if not isinstance(error, Exception):
            current.interrupt(error)


def as_argument(value: object) -> object:
    if isinstance(value, np.ndarray):
        return c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    return c_double(value) if isinstance(value, float) else value


def run(function: str, arguments: tuple[object, ...], current: Call) -> BaseException | None:
    """Returns the failure, if there is one. That of a model in Python is its own exception, unless the library has more
    to say."""
    with _lock:
        _calls.append(current)
        try:
            if current.stop:  # not otherwise, since a command that runs in this process has its own listener
                native.au_set_progress_callback(_progress_callback, None)
            status = getattr(native, function)(*map(as_argument, arguments))
        finally:
            del _calls[-1:]
    if current.interruption or not status:
        return current.interruption
    error = Error(last_error())
    cause, text = current.failure or (None, "")
    if cause and text in str(error):
        error.__cause__ = cause
    return cause if text == str(error) else error


def warn(text: str) -> None:
    """At the line of the program that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and is_our_frame(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, AuricleWarning, stacklevel=level)


def call(function: str, *arguments: object) -> None:
    warned: list[str] = []
    current = Call(lambda is_warning, text: (warned.append if is_warning else log.info)(text))
    failure = run(function, arguments, current)
    for text in warned:
        warn(text)
    if failure:
        raise failure


def encoded(text: PathLike | None) -> bytes | None:
    result = None if text is None else os.fsencode(text)
    if result and b"\0" in result:
        raise ValueError(f"{text!r}: holds a null character")
    return result


def c_integer(name: str, value: int) -> int:
    """ctypes would wrap a larger number round in silence."""
    if not -(2**31) <= operator.index(value) < 2**31:
        raise ValueError(f"{name} is {value}, which is out of range")
    return operator.index(value)


def take_text(pointer: c_void_p) -> str:
    """Frees it."""
    text = os.fsdecode(ctypes.string_at(pointer))
    ctypes.CDLL(None).free(pointer)
    return text


def copy_of(address: int, dtype: type, *shape: int) -> NDArray[Any]:
    size = np.dtype(dtype).itemsize * int(np.prod(shape))
    return np.frombuffer(ctypes.string_at(address, size), dtype).reshape(shape).copy()
