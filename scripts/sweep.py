#!/usr/bin/env python3
"""Searches over config keys with Optuna. Run it again to resume, or on several machines to share the work."""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path

from support import HERE, find_auricle, require

require("optuna", "matplotlib")

from sweep_store import fingerprint, locked, open_journal  # first, since it checks Optuna's version

# isort: split
import optuna
from optuna.trial import TrialState
from sweep_design import MIN_START, grid_of, latin_hypercube
from sweep_file import COUNTS, NUMBERS, Range, Sweep, SweepError, read_sweep
from sweep_report import check_outputs, report, trial_folder

# Faults that are not the trial's own. The machine's stop this worker, which would otherwise use up the trials of all.
# After a passing one, the trial goes on at once.
MACHINE_FAULT = re.compile(
    "No space left|Disk quota|File too large|Read-only file|Input/output error|Stale file handle"
    r"|^cuda(:\d+)?: (?!out of memory)|^the GPU failed its check"
)
PASSING_FAULT = re.compile("^killed by|^stopped|out of memory|another process is using")
ATTEMPTS = 3
DATASETS = Path("datasets")

stopping = threading.Event()


def suggest(trial: optuna.Trial, key: str, values: Range) -> object:
    if values.kind == "choice":
        return trial.suggest_categorical(key, values.values)
    if values.kind == "int":
        return trial.suggest_int(key, int(values.values[0]), int(values.values[1]))
    return trial.suggest_float(key, float(values.values[0]), float(values.values[1]), log=values.kind == "log")


def copy_output(process: "subprocess.Popen[bytes]", log: Path, said: list[bytes]) -> None:
    """Keeps the last lines too, since a full disk would lose the one that says so."""
    for line in process.stdout or ():
        said[:] = [*said[-20:], line]
        with suppress(OSError), log.open("ab") as file:
            file.write(line)


def cause_of(status: int, said: str) -> str:
    if status < 0:
        return f"killed by {signal.Signals(-status).name}"
    _, found, message = said.rpartition("error: ")
    return (
        " ".join(message.split()) if found else f"exit status {status}" if status else "metrics.jsonl lacks the metric"
    )


class Search:
    def __init__(self, sweep: Sweep, out: Path, command: list[str], data: dict[str, str]) -> None:
        self.sweep, self.out, self.command = sweep, out, command
        self.numbers = NUMBERS | sweep.numbers
        grid = grid_of(sweep) if sweep.texts["sampler"] == "grid" else []
        self.budget = min(sweep.numbers.get("trials", len(grid)), len(grid)) or self.numbers["trials"]
        self.planned = grid or latin_hypercube(sweep, self.budget, self.numbers["seed"])
        pruner = optuna.pruners.MedianPruner(n_startup_trials=3, n_warmup_steps=self.numbers["warmup_epochs"])
        with locked(out / ".lock", wait=True):
            self.storage = optuna.storages.get_storage(sweep.texts.get("storage") or open_journal(out / "study.log"))
            self.study = optuna.create_study(
                storage=self.storage,
                study_name=out.resolve().name if "storage" in sweep.texts else "sweep",
                pruner=pruner if sweep.texts["pruner"] == "median" else optuna.pruners.NopPruner(),
                load_if_exists=True,
            )
            space = {
                "config": Path(sweep.texts["config"]).name,
                "fixed": sweep.fixed,
                "search": asdict(sweep)["search"],
            }
            if self.study.user_attrs.get("space", space) != space:
                raise SweepError(f"{out}: holds a sweep with another config, [search] or [fixed]; choose another --out")
            for key, found in data.items():
                if self.study.user_attrs.get(key, found) != found:
                    raise SweepError(f"{out}: holds a sweep on other --{key}; give the same, or choose another --out")
            for key, value in (data | {"space": space}).items():
                self.study.set_user_attr(key, value)

    def claim(self, held: ExitStack) -> optuna.Trial | None:
        """An interrupted trial, or else a new one, with its lock in `held`; None when the budget is spent."""
        with locked(self.out / ".lock", wait=True):
            trials = self.study.get_trials(deepcopy=False)
            for trial in trials:
                lock = trial_folder(self.out, trial.number) / ".worker"
                if trial.state in (TrialState.RUNNING, TrialState.WAITING) and held.enter_context(
                    locked(lock, wait=False)
                ):
                    if trial.state == TrialState.WAITING:
                        return self.study.ask()
                    study = self.storage.get_study_id_from_name(self.study.study_name)
                    return optuna.Trial(
                        self.study, self.storage.get_trial_id_from_study_id_trial_number(study, trial.number)
                    )
            if len(trials) >= self.budget:
                return None
            # Seeded by the trial's number, so that workers and resumed sweeps do not repeat each other.
            seed = (self.numbers["seed"] * 100003 + len(trials)) % 2**32
            tpe = optuna.samplers.TPESampler(seed=seed, n_startup_trials=MIN_START, constant_liar=True)
            self.study.sampler = tpe if self.sweep.texts["sampler"] == "tpe" else optuna.samplers.RandomSampler(seed)
            if len(trials) < len(self.planned):
                self.study.enqueue_trial(self.planned[len(trials)])
            new = self.study.ask()
            held.enter_context(locked(trial_folder(self.out, new.number) / ".worker", wait=False))
            for key, values in self.sweep.search.items():
                suggest(new, key, values)
            return new

    def follow(self, trial: optuna.Trial, metrics: Path, seen: set[int]) -> bool:
        """Reports the new epochs. True if the trial should be pruned."""
        lines = metrics.read_text().split("\n")[:-1] if metrics.exists() else []
        for line in map(json.loads, lines):
            scores = (key for key in line if key.startswith(("val_", "fit_")))
            metric = self.sweep.texts.get("metric") or next(scores, "")
            if metric in line and line["epoch"] not in seen:
                if not seen:
                    trial.set_user_attr("metric", metric)
                seen.add(line["epoch"])
                trial.report(line[metric], line["epoch"])
        return bool(seen) and trial.should_prune()

    def run(self, trial: optuna.Trial, place: list[str], cores: list[int]) -> None:
        folder = trial_folder(self.out, trial.number)
        settings = self.sweep.fixed | {key: suggest(trial, key, values) for key, values in self.sweep.search.items()}
        sets = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        seen = set(self.study.get_trials(deepcopy=False)[trial.number].intermediate_values)
        pruned = False
        os.sched_setaffinity(0, cores)  # of this thread, and so of its child
        words = [*self.command, *place, *sets, "--out", str(folder), "--resume"]
        alone = os.environ | {"AURICLE_ALONE": "1"}  # under srun, each task is a worker of its own
        process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=alone)
        said: list[bytes] = []
        copier = threading.Thread(target=copy_output, args=(process, folder / "log.txt", said))
        copier.start()
        try:
            while process.poll() is None and not pruned and not stopping.wait(0.2):
                pruned = self.follow(trial, folder / "metrics.jsonl", seen)
        finally:
            process.terminate()
        status = process.wait()
        copier.join()
        if status and stopping.wait(0 if pruned else 0.2):  # a signal may reach the child first
            return
        self.follow(trial, folder / "metrics.jsonl", seen)
        scores = self.study.get_trials(deepcopy=False)[trial.number].intermediate_values
        if not status and scores:
            self.study.tell(trial, min(scores.values()))
        elif pruned:
            self.study.tell(trial, state=TrialState.PRUNED)
        else:
            self.fail(trial, cause_of(status, b"".join(said).decode(errors="replace")))
        print(f"trial {trial.number}: {self.study.trials[trial.number].state.name.lower()}", file=sys.stderr)

    def fail(self, trial: optuna.Trial, cause: str) -> None:
        """A trial that is left running is claimed again, and goes on from its checkpoint."""
        if MACHINE_FAULT.search(cause):
            raise SweepError(f"trial {trial.number}: {cause}; put that right, and the same command goes on from here")
        attempts = trial.user_attrs.get("attempts", 0) + 1
        trial.set_user_attr("attempts", attempts)
        if attempts < ATTEMPTS and PASSING_FAULT.search(cause):
            print(f"trial {trial.number}: {cause}; trying again", file=sys.stderr)
        else:
            trial.set_user_attr("error", cause[:300])
            self.study.tell(trial, state=TrialState.FAIL)

    def work(self, slot: int) -> None:
        cores, slots = sorted(os.sched_getaffinity(os.getpid())), self.numbers["parallel"]
        own = cores[slot * len(cores) // slots : (slot + 1) * len(cores) // slots] or [cores[slot % len(cores)]]
        gpus = self.sweep.texts.get("gpus", "").replace(",", " ").split()
        threads = self.numbers["threads"] or len(own)
        own = own if threads <= len(own) else cores  # more threads than its share would only wait for each other
        place = ["--threads", str(threads), *(["--device", f"cuda:{gpus[slot % len(gpus)]}"] if gpus else [])]
        while not stopping.is_set():
            with ExitStack() as held:
                try:
                    trial = self.claim(held)
                    if trial is None:
                        return
                    self.run(trial, place, own)
                except BaseException:
                    stopping.set()
                    raise


def threads_from_environment(text: str) -> int:
    outermost = text.split(",")[0].strip()  # OpenMP allows a number for each level of nesting
    if not outermost.isdecimal() or int(outermost) < 1:
        raise SweepError(f"OMP_NUM_THREADS is '{text}', expected a positive whole number")
    return int(outermost)


def open_search(options: argparse.Namespace) -> Search:
    shipped = HERE.parent / "configs/sweeps" / options.sweep
    sweep = read_sweep(shipped if shipped.is_file() and not options.sweep.exists() else options.sweep)
    sweep.texts |= {key: getattr(options, key) for key in ("out", "gpus", "storage") if getattr(options, key)}
    sweep.numbers |= {key: getattr(options, key) for key in COUNTS if getattr(options, key)}
    if "threads" not in sweep.numbers and os.environ.get("OMP_NUM_THREADS"):
        sweep.numbers["threads"] = threads_from_environment(os.environ["OMP_NUM_THREADS"])
    sweep.numbers.setdefault("parallel", len(sweep.texts.get("gpus", "").replace(",", " ").split()) or 1)
    sweep.fixed |= {key.strip().lower(): value for key, _, value in (setting.partition("=") for setting in options.set)}
    beside = options.sweep.parent / sweep.texts["config"]
    own = beside.is_file() and not beside.samefile(options.sweep) and options.sweep.parent.resolve() != shipped.parent
    config = str(beside) if own else sweep.texts["config"]
    command = [find_auricle(), "train", "--config", config]
    paths: dict[str, list[str]] = {}
    for key in ("data", "val", "plugin"):
        paths[key] = getattr(options, key) or [p.strip() for p in sweep.texts.get(key, "").split("|") if p.strip()]
        for path in paths[key]:
            if not Path(path).exists():
                raise SweepError(f"{path}: no such file or folder")
            command += [f"--{key}", path]
    if not paths["data"] and any(file.suffix.lower() == ".sofa" for file in DATASETS.rglob("[!.]*")):
        paths["data"] = [str(DATASETS)]  # as train will find them
    if "--data" not in command:
        print(
            f"sweeping on {'the listeners in datasets/' if paths['data'] else 'synthetic sample listeners'}",
            file=sys.stderr,
        )
    data = {key: fingerprint(paths[key]) for key in ("data", "val")}
    out = Path(sweep.texts.get("out") or f"sweeps/{options.sweep.stem}")
    check_outputs(out, [options.sweep, Path(config)])
    return Search(sweep, out, command, data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="example: sweep.py srgan.ini --data ari --parallel 2")
    parser.add_argument("sweep", type=Path, help="a sweep's INI file, or the name of one in configs/sweeps")
    parser.add_argument("--data", action="append", help="as for train")
    parser.add_argument("--val", action="append", help="as for train")
    parser.add_argument("--plugin", action="append", help="as for train")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="adds to [fixed]")
    parser.add_argument("--out", help="the sweep's folder; by default sweeps/ and its name")
    parser.add_argument("--trials", type=int, help="in all, over every worker")
    parser.add_argument("--parallel", type=int, help="trials at a time, each on its own cores")
    parser.add_argument(
        "--threads", type=int, help="of each trial; by default OMP_NUM_THREADS, or its share of the cores"
    )
    parser.add_argument("--gpus", help="their numbers, such as 0,1; a trial is pinned to each")
    parser.add_argument("--storage", help="an Optuna database URL, in place of the folder's study.log")
    options = parser.parse_args()
    if any(getattr(options, key) is not None and getattr(options, key) < 1 for key in COUNTS):
        parser.error("--trials, --parallel and --threads must be 1 or more")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        search = open_search(options)
        with ThreadPoolExecutor(search.numbers["parallel"]) as pool:
            list(pool.map(search.work, range(search.numbers["parallel"])))
        if stopping.is_set():
            sys.exit("error: stopped; the same command goes on from here")
        with locked(search.out / ".lock", wait=True):
            if not report(search.study, search.sweep, search.out, search.command[4:]):
                sys.exit("error: no trial has finished")
    except (SweepError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
