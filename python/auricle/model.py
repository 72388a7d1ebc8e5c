"""Trained models, and the methods that need none."""

import ctypes
import os
import sys
import tempfile
import types
import weakref
from pathlib import Path
from typing import Any

from ._library import LIBRARY, Error, MethodOptions, PathLike, call, encoded, native
from .nn import Upsampler, _plugin

PLUGIN_MODULE = "auricle_plugin_"  # begins the module name of a .py plug-in
_libraries: list[str] = []  # the paths of the C plug-ins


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
        self._is_shipped, self._device = path is None, device

    @property
    def module(self) -> Upsampler:
        """For a model that is written in Python: a copy of its network with these weights, to use as you like."""
        module = _plugin.copy_of_module(self.handle)
        if module is None:
            raise Error("this model is written in C, so it has no module; export gives its weights")
        return module

    def __reduce__(self) -> tuple[Any, ...]:
        """With its weights, and a reference to its code."""
        if self._is_shipped:
            return Model, (None, self._device)
        with tempfile.TemporaryDirectory() as folder:
            self.export(Path(folder, "model.safetensors"))
            weights = Path(folder, "model.safetensors").read_bytes()
        cls = _plugin.class_of(self.handle)
        if cls and cls.__module__.startswith(PLUGIN_MODULE):
            return _unpickle_model, (weights, self._device, [sys.modules[cls.__module__].__file__], None)
        return _unpickle_model, (weights, self._device, [] if cls else list(_libraries), cls)

    def export(self, path: PathLike) -> None:
        """Writes an .onnx or a .safetensors file."""
        call("au_export_model", self.handle, encoded(path))


def load_method(
    name: str, variant: str | None, order: int | None, regularisation: float | None, prior: PathLike | None
) -> Loaded:
    penalty = -1 if regularisation is None else regularisation
    options = MethodOptions(encoded(variant), -1 if order is None else order, penalty, encoded(prior))
    return Loaded("au_load_method", encoded(name), options)


def _unpickle_model(weights: bytes, device: str, plugins: list[str], cls: type[Upsampler] | None) -> Model:
    """Pickles name this function, so it keeps its name and its arguments."""
    if cls:
        _plugin.register(cls)
    for path in plugins:
        if os.path.exists(path) and path not in _libraries:
            load_plugin(path)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pickled.safetensors").write_bytes(weights)
        return Model(Path(folder, "pickled.safetensors"), device)


def load_source(path: Path) -> None:
    """Runs the file as a module, which may import those beside it."""
    if not path.is_file():
        raise Error(f"{path}: no such file")
    module = types.ModuleType(PLUGIN_MODULE + path.stem.replace(".", "_"))
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    if str(path.absolute().parent) not in sys.path:
        sys.path.append(str(path.absolute().parent))
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    classes = [each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Upsampler)]
    if not any(hasattr(each, "forward") for each in classes):
        raise Error(f"{path}: defines no subclass of auricle.nn.Upsampler with a forward")


def load_plugin(path: PathLike) -> None:
    """Adds the models of a .py file, or of a shared library that was built outside Auricle.

    After an edit or a new build, call it again. Models that are open keep their old code.
    """
    if os.fsdecode(path).endswith(".py"):
        load_source(Path(os.fsdecode(path)))
        return
    try:
        call("au_load_plugin", encoded(path))
    except Error as error:
        if "undefined symbol" not in str(error):
            raise
        # It was not linked with the library, and looks for that among the process's symbols. This is the last resort,
        # since it shows our HDF5 to the packages that bring their own.
        ctypes.CDLL(LIBRARY, ctypes.RTLD_GLOBAL)
        call("au_load_plugin", encoded(path))
    _libraries.append(os.path.abspath(os.fsdecode(path)))
