"""The end of a sweep: the ranked table, the plot and best.ini."""

import csv
import io
import shlex
from pathlib import Path
from statistics import mean, stdev

import optuna
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from optuna.trial import FrozenTrial, TrialState
from own_files import Proof, check_own, write_own, write_picture
from sweep_file import Range, Sweep

FOLD = "data.fold"
MARGIN = 0.04  # of a range, on either side of it


def trial_folder(out: Path, number: int) -> Path:
    return out / f"trial-{number:04}"


def is_ranking(content: bytes) -> bool:
    return content.startswith(b"rank,trial,state,")


def is_config_of_a_trial(out: Path) -> Proof:
    return lambda content: any(path.read_bytes() == content for path in out.glob("trial-*/config.ini"))


def check_outputs(out: Path, inputs: list[Path]) -> None:
    """Before any trial is run: the sweep's results may replace only its own earlier ones."""
    for path, is_ours in ((out / "ranking.csv", is_ranking), (out / "best.ini", is_config_of_a_trial(out))):
        if path.exists() and any(read.exists() and path.samefile(read) for read in inputs):
            raise FileExistsError(f"{path}: is an input of this sweep too; copy it elsewhere, or choose another --out")
        check_own(path, is_ours)


def score_of(trial: FrozenTrial) -> float:
    """A pruned trial counts with the best that it had reached."""
    return (
        trial.value
        if trial.state == TrialState.COMPLETE and trial.value is not None
        else min(trial.intermediate_values.values(), default=float("inf"))
    )


def as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}" if value < float("inf") else ""
    return str(value)


def for_spreadsheet(text: str) -> str:
    """With an apostrophe where a spreadsheet would see a formula."""
    return f"'{text}" if text.startswith(("=", "+", "@", "-")) and not text[1:2].isdigit() else text


def print_table(table: list[list[str]]) -> None:
    widths = [max(len(row[column]) for row in table) for column in range(len(table[0]))]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def best_over_folds(sweep: Sweep, finished: list[FrozenTrial], metric: str) -> FrozenTrial | None:
    """Prints each setting's mean over the folds, and gives a trial of the best among those that have every fold."""
    keys = [key for key in sweep.search if key != FOLD]
    folds = sweep.search[FOLD]
    fold_count = len(folds.values) if folds.kind == "choice" else int(folds.values[1]) - int(folds.values[0]) + 1
    settings: dict[tuple[object, ...], dict[object, FrozenTrial]] = {}
    for trial in sorted(finished, key=lambda t: t.number):
        settings.setdefault(tuple(trial.params[key] for key in keys), {})[trial.params[FOLD]] = trial
    groups = [list(by_fold.values()) for by_fold in settings.values()]
    groups.sort(key=lambda group: (len(group) < fold_count, mean(map(score_of, group))))
    table = [["folds", f"mean {metric}", "standard error", *keys]]
    for group in groups:
        scores = [score_of(trial) for trial in group]
        error = stdev(scores) / len(scores) ** 0.5 if len(scores) > 1 else ""
        cells = [f"{len(group)} of {fold_count}", mean(scores), error, *(group[0].params[key] for key in keys)]
        table.append([as_text(cell) for cell in cells])
    print()
    print_table(table)
    return groups[0][0] if len(groups[0]) == fold_count else None


def span_range(axes: Axes, values: Range) -> None:
    """Shows the whole range that was searched, so that its untried parts show too."""
    if values.kind == "choice":
        axes.set_xticks(range(len(values.values)), values.values, parse_math=False)
        axes.set_xlim(-0.5, len(values.values) - 0.5)
        return
    low, high = map(float, values.values)
    if values.kind == "log":
        axes.set_xscale("log")
        axes.set_xlim(low / (high / low) ** MARGIN, high * (high / low) ** MARGIN)
        if high >= 5 * low:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(low - MARGIN * (high - low), high + MARGIN * (high - low))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=values.kind == "int"))


def draw(sweep: Sweep, trials: list[FrozenTrial], metric: str, path: Path) -> None:
    keys = ["trial", *sweep.search]
    columns = min(len(keys), 3)
    rows = -(-len(keys) // columns)
    figure = Figure((4.2 * columns, 3.2 * rows), layout="constrained")
    for place, key in enumerate(keys, 1):
        axes = figure.add_subplot(rows, columns, place)
        choices = sweep.search[key].values if key in sweep.search and sweep.search[key].kind == "choice" else []
        for state, colour, marker in ((TrialState.COMPLETE, "#0072b2", "o"), (TrialState.PRUNED, "#d55e00", "x")):
            shown = [trial for trial in trials if trial.state == state]
            values = [trial.params.get(key, trial.number) for trial in shown]
            places = [choices.index(value) for value in values] if choices else values
            axes.scatter(
                places, [score_of(trial) for trial in shown], c=colour, marker=marker, label=state.name.lower()
            )
        if key in sweep.search:
            span_range(axes, sweep.search[key])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel=key, ylabel=metric)
        axes.grid(alpha=0.3)
        if place == 1:
            axes.legend()
    write_picture(path, figure, dpi=110)


def report(study: optuna.Study, sweep: Sweep, out: Path, options: list[str]) -> bool:
    """False if no trial has finished. `options` are those of train that name the data and the plug-ins."""
    order = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
    trials = sorted(study.get_trials(states=order), key=lambda t: (order.index(t.state), score_of(t), t.number))
    metric = next((t.user_attrs["metric"] for t in trials if "metric" in t.user_attrs), "score")
    table = [["rank", "trial", "state", metric, *sweep.search, "error"]]
    for rank, t in enumerate(trials, 1):
        cells = [rank, t.number, t.state.name.lower(), score_of(t), *(t.params.get(key, "") for key in sweep.search)]
        table.append([as_text(cell) for cell in [*cells, t.user_attrs.get("error", "")]])
    print_table(table)
    ranking = io.StringIO()
    csv.writer(ranking).writerows(map(for_spreadsheet, row) for row in table)
    write_own(out / "ranking.csv", ranking.getvalue().encode(errors="replace"), is_ranking)
    running = len(study.get_trials(states=(TrialState.RUNNING, TrialState.WAITING)))
    if running:
        print(f"\nOther workers still have {running} of the trials; the last worker to end writes the whole ranking.")
    if not trials or trials[0].state != TrialState.COMPLETE:
        return False
    draw(sweep, trials, metric, out / "sweep.png")
    finished = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    chosen = best_over_folds(sweep, finished, metric) if FOLD in sweep.search else finished[0]
    if chosen is None:
        print("\nNo setting has finished every fold, so none is best. Use sampler = grid and pruner = none.")
        return True
    winner, best = trial_folder(out, chosen.number), out / "best.ini"
    write_own(best, (winner / "config.ini").read_bytes(), is_config_of_a_trial(out))
    print(f"\nThe best config is {best}, and its run is {winner}")
    if FOLD in sweep.search:
        print("It has the best mean. That run is one of its folds; to leave them, set data.folds=0 and data.fold=1.")
    print(f"To train it again: {shlex.join(['train', '--config', str(best), *options])}")
    return True
