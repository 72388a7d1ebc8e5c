"""The data, the training runs and the remembered scores of one output folder."""

import argparse
import configparser
import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from support import HERE, auricle, find_auricle

Json = dict[str, Any]
OWN_FOLDERS = ("runs", "scores", "inputs")  # the study makes them, and writes in them freely


@dataclass
class Run:
    name: str
    config: str
    core_minutes: float  # on one core of a Zen 2
    settings: dict[str, object]
    data: Sequence[Path]
    val: Sequence[Path] = ()


def files_in(folder: Path, *suffixes: str) -> list[Path]:
    return sorted(path for path in folder.rglob("[!.]*") if path.suffix.lower() in suffixes)


def split_listeners(folder: Path) -> tuple[list[Path], list[Path]]:
    """Those of train and val, in the folder or in its ari; or else every fifth of its files is held out."""
    base = folder / "ari" if (folder / "ari").is_dir() else folder
    train, val = files_in(base / "train", ".sofa"), files_in(base / "val", ".sofa")
    if train and val:
        return train, val
    files = files_in(base, ".sofa")
    if not files:
        raise RuntimeError(f"{base}: {'holds no .sofa files' if base.exists() else 'no such folder'}")
    return [path for i, path in enumerate(files) if i % 5], files[::5]


def duration(minutes: float) -> str:
    return f"{minutes / 60:.1f} hours" if minutes >= 90 else f"{max(round(minutes), 1)} min"


class Study:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.data: Path = options.data.resolve()
        self.out: Path = options.out.resolve()
        self.quick: bool = options.quick
        self.training, self.validation = split_listeners(self.data)
        self.scored = self.validation[: 1 if self.quick else options.listeners]
        self.threads: int = options.threads or len(os.sched_getaffinity(0))
        self.claim_folder({"paper": options.paper, "data": str(self.data), "quick": self.quick})

    def claim_folder(self, identity: Json) -> None:
        mark = self.out / "study.json"
        found = mark.read_text(errors="replace") if mark.exists() else ""
        if found and found != json.dumps(identity):
            raise RuntimeError(f"{self.out}: holds another study, {found[:200]}; choose another --out")
        for name in OWN_FOLDERS:
            if not found and os.path.lexists(self.out / name):
                raise RuntimeError(
                    f"{self.out / name}: is not a study's, and would be written in; choose another --out"
                )
        self.out.mkdir(parents=True, exist_ok=True)
        if not found:
            mark.write_text(json.dumps(identity))
        for name in OWN_FOLDERS:
            (self.out / name).mkdir(exist_ok=True)

    def need_training_listeners(self) -> None:
        if not self.training:
            raise RuntimeError(f"{self.data}: holds one listener, and this model needs others to learn from")

    def shortened(self, length: float) -> int:
        return max(round(length * self.options.share), 1)

    def folder(self, name: str) -> Path:
        return self.out / "runs" / name

    def summary(self, name: str) -> Json | None:
        """Of a run that has finished."""
        path = self.folder(name) / "summary.json"
        return json.loads(path.read_text()) if path.exists() else None

    def epochs(self, name: str) -> list[Json]:
        path = self.folder(name) / "metrics.jsonl"
        return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []

    def last(self, name: str, metric: str) -> float | None:
        return self.epochs(name)[-1].get(metric) if self.summary(name) else None

    def setting(self, name: str, key: str) -> str:
        config = configparser.ConfigParser(interpolation=None)
        config.read(self.folder(name) / "config.ini")
        return config.get(*key.split("."), fallback="")

    def is_done(self, run: Run) -> bool:
        def agrees(key: str, value: object) -> bool:
            return not isinstance(value, int) or self.setting(run.name, key) == str(value)

        return self.summary(run.name) is not None and all(agrees(*pair) for pair in run.settings.items())

    def announce(self, runs: list[Run], scoring_minutes: float) -> list[Run]:
        """Says what there is to train, and how long that will take. Returns those runs."""
        only = self.options.only
        for prefix in only or []:
            if not any(fnmatch(run.name, f"{prefix}*") for run in runs):
                raise RuntimeError(f"--only {prefix}: names none of the runs {', '.join(run.name for run in runs)}")
        chosen = [run for run in runs if only is None or any(fnmatch(run.name, f"{prefix}*") for prefix in only)]
        pending = [run for run in chosen if not self.is_done(run)]
        minutes = [0.05 if self.quick else run.core_minutes / self.threads for run in pending]
        for run, time in zip(pending, minutes, strict=True):
            print(f"  {run.name:36}{duration(time):>12}", file=sys.stderr)
        print(
            f"{len(pending)} of {len(runs)} runs are to be trained. From their start they take about "
            f"{duration(sum(minutes))} on {self.threads} CPU cores. Scoring takes up to {duration(scoring_minutes)}.",
            file=sys.stderr,
        )
        return pending

    def train(self, run: Run) -> None:
        print(f"training {run.name}", file=sys.stderr)
        words: list[object] = [
            find_auricle(),
            "train",
            "--config",
            run.config,
            "--out",
            self.folder(run.name),
            "--resume",
        ]
        words += ["--device", self.options.device, "--threads", self.threads]
        for flag, paths in (("--data", run.data), ("--val", run.val)):
            words += [word for path in paths for word in (flag, path)]
        words += [word for key, value in run.settings.items() for word in ("--set", f"{key}={value}")]
        done = subprocess.run(list(map(str, words)), stdout=subprocess.PIPE, text=True, errors="replace")
        if done.returncode:
            raise RuntimeError(f"the run {run.name} failed, for the reason above")
        (self.folder(run.name) / "table.txt").write_text(done.stdout)

    def auricle(self, *words: object) -> Json:
        return auricle(*words, "--threads", self.threads)

    def script(self, name: str, *words: object) -> Json:
        """Another script's JSON. It installs its own packages."""
        done = subprocess.run([sys.executable, HERE / name, *map(str, words), "--json"], stdout=subprocess.PIPE)
        if done.returncode:
            raise RuntimeError(f"{name} failed, for the reason above")
        return dict(json.loads(done.stdout))

    def remembered(self, name: str, inputs: Sequence[Path], compute: Callable[[], Json]) -> Json:
        """Computes a score once for as long as the input files stay as they are."""
        stamps = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in inputs]
        path = self.out / "scores" / f"{name}-{hashlib.sha256(repr(stamps).encode()).hexdigest()[:12]}.json"
        if not path.exists():
            print(f"scoring {name}", file=sys.stderr)
            path.with_suffix(".part").write_text(json.dumps(compute()))
            path.with_suffix(".part").replace(path)
        return dict(json.loads(path.read_text()))

    def sparse(self, listener: Path, layout: str) -> Path:
        path = self.out / "inputs" / f"{listener.stem}-{Path(layout).stem}.sofa"
        if not path.exists():
            self.auricle("subsample", listener, "--layout", layout, "-o", path)
        return path

    def upsample(self, sparse: Path, grid: Path, name: str, *how: object) -> Path:
        """The file is overwritten by the next of that name."""
        path = self.out / "scores" / f"{name}.sofa"
        self.auricle("upsample", sparse, *how, "--grid", grid, "-o", path)
        return path
