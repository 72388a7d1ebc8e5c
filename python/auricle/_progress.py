"""What a training run shows while it goes on."""

import sys
from typing import Any

from ._library import log, warn


class Display:
    """Lines on standard error, above a bar for the present task if there is one."""

    def __init__(self, verbose: bool, bar: bool | None) -> None:
        self.verbose = verbose
        is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.tqdm: Any = None
        self.bar: Any = None
        self.scores: dict[str, str] = {}
        try:
            if bar or (bar is None and verbose and is_watched):
                from tqdm import tqdm

                self.tqdm = tqdm
        except ImportError:
            warn("there is no progress bar without the package tqdm")

    def __enter__(self) -> "Display":
        return self

    def __exit__(self, *_: object) -> None:
        self.close_bar()

    def close_bar(self) -> None:
        if self.bar is not None:
            self.bar.close()
            self.bar = None

    def message(self, is_warning: bool, text: str) -> None:
        if self.bar is not None and (is_warning or self.verbose):
            self.bar.clear()
        if is_warning:
            warn(text)
        elif self.verbose:
            print(text, file=sys.stderr)
        else:
            log.info(text)

    def progress(self, task: str, done: int, total: int) -> None:
        if self.bar is not None and self.bar.desc != task:
            self.close_bar()
        if self.tqdm and self.bar is None and done < total:
            layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
            self.bar = self.tqdm(desc=task, total=total, initial=done, leave=task == "training", bar_format=layout)
        if self.bar is not None:
            self.bar.update(done - self.bar.n)
        if done >= total:
            self.close_bar()

    def epoch(self, metrics: dict[str, float]) -> None:
        """The bar keeps the latest validation scores."""
        self.scores |= {name: f"{value:.4g}" for name, value in metrics.items() if name.startswith("val_")}
        if self.bar is not None:
            self.bar.set_postfix({"epoch": metrics["epoch"], **self.scores}, refresh=self.verbose)
