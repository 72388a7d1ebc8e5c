"""Training, as the `train` command does it."""

import contextlib
import ctypes
import json
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike as OsPathLike
from pathlib import Path
from types import FrameType
from typing import Any

from ._library import Call, PathLike, Training, c_integer, encoded, log, run, take_text, warn
from ._progress import Display
from .nn import Upsampler, _plugin

Paths = PathLike | Iterable[PathLike]
OnEpoch = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)


@dataclass(frozen=True)
class Run:
    """A run folder. It serves wherever a model's path does."""

    folder: Path

    def __fspath__(self) -> str:
        return str(self.folder)

    @property
    def summary(self) -> dict[str, Any]:
        """summary.json: the best score, beside the baselines."""
        return dict(json.loads((self.folder / "summary.json").read_text()))

    @property
    def metrics(self) -> list[dict[str, float]]:
        """metrics.jsonl: an entry for each epoch."""
        return [json.loads(line) for line in (self.folder / "metrics.jsonl").read_text().splitlines()]


def text_list(texts: Paths) -> "ctypes.Array[ctypes.c_char_p]":
    items = [texts] if isinstance(texts, str | OsPathLike) else list(texts)
    return (ctypes.c_char_p * (len(items) + 1))(*map(encoded, items))


@contextlib.contextmanager
def deferring_ctrl_c(current: Call) -> Iterator[None]:
    """The handler runs whenever the library reports its progress. What it raises waits until the run has saved."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return

    def defer(number: int, frame: FrameType | None) -> None:
        repeated = current.interruption is not None
        try:
            before(number, frame)
        except BaseException as error:
            current.interrupt(error)
            if repeated and frame and frame.f_globals.get("__package__") != __package__:
                raise  # a second one gets out of the user's own code, which may be stuck

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextlib.contextmanager
def described(
    config: PathLike | type[Upsampler],
    model: type[Upsampler] | None,
    data: Paths,
    val: Paths,
    settings: Mapping[str, object],
    device: str,
    threads: int | None,
) -> Iterator[Training]:
    """A class in place of the config gets an empty one of its name."""
    with contextlib.ExitStack() as stack:
        if not isinstance(config, str | bytes | OsPathLike):
            model = model or config
        if model is not None:
            if not (isinstance(model, type) and issubclass(model, Upsampler) and hasattr(model, "forward")):
                raise TypeError(
                    f"found {type(model).__name__}, expected a config, or a subclass of nn.Upsampler with a forward. "
                    "Give the class itself; its arguments go in `set`, so that checkpoints can make it again"
                )
            _plugin.register(model)
            settings = {"model.name": model.name, **settings}
        if not isinstance(config, str | bytes | OsPathLike):
            config = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"{settings['model.name']}.ini")
            config.write_text("[model]\n")
        assignments = [
            f"{key}={str(value).lower() if isinstance(value, bool) else value}" for key, value in settings.items()
        ]
        lists = text_list(data), text_list(val), text_list(assignments)
        training = Training(encoded(config), *lists, None, encoded(device), c_integer("threads", threads or 0))
        training.stop = ctypes.pointer(ctypes.c_int())
        yield training


def train(
    config: PathLike | type[Upsampler],
    data: Paths = (),
    *,
    val: Paths = (),
    out: PathLike | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "auto",
    threads: int | None = None,
    verbose: bool = True,
    model: type[Upsampler] | None = None,
    callback: Callable[[dict[str, float]], object] | None = None,
    progress: bool | None = None,
) -> Run:
    """Trains a model, with the options of the `train` command. Ctrl-C saves a checkpoint, and then raises.

    `config` is a file, a shipped config's name, or a subclass of nn.Upsampler; `model` gives such a class with a file.
    With no `data`, it trains on the listeners in datasets/, or else on synthetic sample listeners.
    With `verbose`, each epoch's line goes to standard error, and a terminal or a notebook gets a progress bar.
    `progress` turns the bar on or off anywhere.
    `callback` gets each epoch's metrics, on the calling thread. If it raises an exception, the run saves and stops.
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}, expected a function of an epoch's metrics")
    settings = {**(set or {}), **({} if seed is None else {"train.seed": seed})}
    folder = ctypes.c_void_p()
    with (
        described(config, model, data, val, settings, device, threads) as training,
        Display(verbose, progress) as shown,
    ):
        training.out, training.resume, training.overwrite = encoded(out), resume, overwrite
        current = Call(shown.message, shown.progress, stop=training.stop)

        def on_epoch(line: bytes, _context: object) -> None:
            try:
                metrics = json.loads(line)
                shown.epoch(metrics)
                if callback:
                    callback(metrics)
            except BaseException as error:
                current.interrupt(error)

        with deferring_ctrl_c(current):
            failure = run("au_train_model_with", (training, OnEpoch(on_epoch), None, ctypes.byref(folder)), current)
    if isinstance(failure, KeyboardInterrupt) and not current.failure:
        raise KeyboardInterrupt("training has stopped and saved; resume=True goes on from there") from None
    if failure:
        raise failure
    return Run(Path(take_text(folder)).absolute())


def check(
    config: PathLike | type[Upsampler],
    data: Paths = (),
    *,
    val: Paths = (),
    set: Mapping[str, object] | None = None,
    device: str = "auto",
    threads: int | None = None,
    model: type[Upsampler] | None = None,
) -> None:
    """As `train --check`: tries one update, prints each op's shapes and time, and tests the gradients."""
    report = ctypes.c_void_p()
    with described(config, model, data, val, set or {}, device, threads) as training:
        current = Call(lambda is_warning, text: (warn if is_warning else log.info)(text))
        failure = run("au_check_model", (training, ctypes.byref(report)), current)
    if report:
        sys.stdout.write(take_text(report))
    if failure:
        raise failure
