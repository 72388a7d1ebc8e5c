"""Training, as the `train` command does it."""

import ctypes
import json
import queue
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike as OsPathLike
from pathlib import Path
from typing import Any

from ._library import Error, PathLike, Training, encoded, log, run, take_text, warn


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


def text_list(texts: PathLike | Iterable[PathLike]) -> "ctypes.Array[ctypes.c_char_p]":
    items = [texts] if isinstance(texts, str | OsPathLike) else list(texts)
    return (ctypes.c_char_p * (len(items) + 1))(*map(encoded, items))


def run_until_interrupted(training: Training, folder: ctypes.c_void_p, note: Callable[[str], None]) -> None:
    """Python handles signals in its main thread alone, so that thread waits here while another trains."""
    messages: queue.SimpleQueue[tuple[bool, str] | Error | None] = queue.SimpleQueue()

    def work() -> None:
        arguments = (training, ctypes.byref(folder))
        messages.put(run("au_train_model", arguments, lambda is_warning, text: messages.put((is_warning, text))))

    worker = threading.Thread(target=work)
    worker.start()
    try:
        while isinstance(message := messages.get(), tuple):
            (warn if message[0] else note)(message[1])
    except KeyboardInterrupt:
        raise KeyboardInterrupt("training has stopped and saved; resume=True goes on from there") from None
    finally:
        training.stop[0] = 1
        worker.join()
    if message:
        raise message


def train(
    config: PathLike,
    data: PathLike | Iterable[PathLike] = (),
    *,
    val: PathLike | Iterable[PathLike] = (),
    out: PathLike | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    device: str = "auto",
    threads: int | None = None,
    verbose: bool = True,
) -> Run:
    """Trains a model, with the options of the `train` command. Ctrl-C saves a checkpoint, and then raises.

    With no `data`, it trains on the listeners in datasets/, or else on synthetic sample listeners.
    With `verbose`, each epoch's line goes to standard error.
    """
    settings = {**(set or {}), **({} if seed is None else {"train.seed": seed})}
    assignments = [
        f"{key}={str(value).lower() if isinstance(value, bool) else value}" for key, value in settings.items()
    ]
    lists = text_list(data), text_list(val), text_list(assignments)
    stop, folder = ctypes.pointer(ctypes.c_int()), ctypes.c_void_p()
    training = Training(encoded(config), *lists, encoded(out), encoded(device), threads or 0, resume, overwrite, stop)
    run_until_interrupted(training, folder, (lambda text: print(text, file=sys.stderr)) if verbose else log.info)
    return Run(Path(take_text(folder)).absolute())
