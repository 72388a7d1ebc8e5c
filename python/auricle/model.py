"""Trained models, and the methods that need none."""

import ctypes
import weakref

from ._library import LIBRARY, MethodOptions, PathLike, call, encoded, native


class Loaded:
    """Owns an au_trained."""

    def __init__(self, function: str, *arguments: object) -> None:
        self.handle = ctypes.c_void_p()
        weakref.finalize(self, native.au_unload, self.handle)
        call(function, *arguments, ctypes.byref(self.handle))


class Model(Loaded):
    """A run folder, a checkpoint or a .safetensors file, loaded once for many calls; by default the shipped model."""

    def __init__(self, path: PathLike | None = None, device: str = "cpu") -> None:
        super().__init__("au_load", encoded(path), encoded(device))

    def export(self, path: PathLike) -> None:
        """Writes an .onnx or a .safetensors file."""
        call("au_export_model", self.handle, encoded(path))


def load_method(
    name: str, variant: str | None, order: int | None, regularisation: float | None, prior: PathLike | None
) -> Loaded:
    penalty = -1 if regularisation is None else regularisation
    options = MethodOptions(encoded(variant), -1 if order is None else order, penalty, encoded(prior))
    return Loaded("au_load_method", encoded(name), options)


def load_plugin(path: PathLike) -> None:
    """Adds the models of a shared library that was built outside Auricle."""
    ctypes.CDLL(LIBRARY, ctypes.RTLD_GLOBAL)  # a plug-in takes the library's functions from the process
    call("au_load_plugin", encoded(path))
