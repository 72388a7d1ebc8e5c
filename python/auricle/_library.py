"""Loads libauricle, and turns its failures and messages into Python's."""

import ctypes
import logging
import operator
import os
import sys
import threading
import warnings
from collections.abc import Callable
from ctypes import c_char_p, c_double, c_int, c_long, c_void_p
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


class MethodOptions(ctypes.Structure):
    _fields_ = (("variant", c_char_p), ("order", c_int), ("regularisation", c_double), ("prior", c_char_p))


class OutputOptions(ctypes.Structure):
    _fields_ = (
        ("sample_rate", c_double),
        ("length", c_int),
        ("diffuse_field", c_int),
        ("headphones", c_char_p),
        ("trim", c_int),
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
_one_at_a_time = threading.RLock()  # HDF5, netCDF and FFTW's planner are not thread-safe
_receivers: list[Callable[[bool, str], None]] = []


def _receive(is_warning: int, text: bytes, _context: object) -> None:
    for receiver in _receivers:
        receiver(bool(is_warning), text.decode(errors="replace"))


_callback = ctypes.CFUNCTYPE(None, c_int, c_char_p, c_void_p)(_receive)
native.au_set_message_callback(_callback, None)


def as_argument(value: object) -> object:
    if isinstance(value, np.ndarray):
        return c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    return c_double(value) if isinstance(value, float) else value


def run(function: str, arguments: tuple[object, ...], receiver: Callable[[bool, str], None]) -> Error | None:
    """Gives each message to `receiver` as it comes, and returns the failure, if there is one."""
    with _one_at_a_time:
        _receivers[:] = [receiver]
        status = getattr(native, function)(*map(as_argument, arguments))
        return Error(native.au_last_error().decode(errors="replace")) if status else None


def warn(text: str) -> None:
    """At the line of the program that called the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(text, AuricleWarning, stacklevel=level)


def call(function: str, *arguments: object) -> None:
    warned: list[str] = []
    failure = run(function, arguments, lambda is_warning, text: (warned.append if is_warning else log.info)(text))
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
