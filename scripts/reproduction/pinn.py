"""Ma et al. (2023): interpolation and extrapolation of one ear's field, with and without the physics loss."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean

import netCDF4
import numpy as np

from reproduction.page import Cell, Page
from reproduction.pictures import Array, Curves, line_plots, read
from reproduction.study import Json, Run, Study, files_in

TITLE = "The physics-informed network (Ma et al. 2023)"
HEADLINES = ("authors",)  # the runs that may open the page
FREQUENCIES = 44100 * 12 / 256 * np.arange(1, 8)  # Hz: the paper's seven
KHZ = [round(hertz / 1000, 1) for hertz in FREQUENCIES]
AUTHORS = (-31.8, -23.1, -22.9, -19.4, -15.5, -12.8, -9.3)  # their stored estimates of HUTUBS subject 40
PAPER_EXTRAPOLATION = -4.8  # dB at 14.4 kHz, as the mean over their listeners
KNOWN_ELEVATION, WANTED_ELEVATION = 42.5, 60.5  # degrees from the horizon, in extrapolation
METHODS = {"physics": "PINN", "plain": "No physics loss", "fast": "The fast config"}
NARROW: dict[str, object] = {"pinn.steps": 3, "train.epochs": 1, "pinn.restarts": 1, "pinn.width": 3}


@dataclass
class Task:
    name: str
    known: Path
    truth: Path  # the known directions and the wanted ones
    extrapolates: bool


def write_left_ear(study: Study, listener: Path) -> Path:
    """Its transfer functions at the paper's frequencies."""
    path = study.out / "inputs" / f"{listener.stem}-left.sofa"
    if path.exists():
        return path
    tidy = study.upsample(listener, listener, "tidy", "--method", "nearest")
    responses, rate, delays, positions = read(tidy, "Data.IR", "Data.SamplingRate", "Data.Delay", "SourcePosition")
    phase = -2j * np.pi * FREQUENCIES / rate[0]
    values = (
        responses[:, :1] @ np.exp(np.arange(responses.shape[-1])[:, None] * phase) * np.exp(delays[:, :1, None] * phase)
    )
    with netCDF4.Dataset(path.with_suffix(".part"), "w") as file:
        file.setncatts({"Conventions": "SOFA", "SOFAConventions": "GeneralTF", "DataType": "TF"})
        for name, size in zip("MRNC", (*values.shape, 3), strict=True):
            file.createDimension(name, size)
        variables = (("N", "N", FREQUENCIES), ("Data.Real", "MRN", values.real), ("Data.Imag", "MRN", values.imag))
        for name, axes, data in (*variables, ("SourcePosition", "MC", positions)):
            file.createVariable(name, "f8", tuple(axes))[:] = data
    return path.with_suffix(".part").replace(path)


def tasks_of(study: Study, name: str, field: Path, known: Path | None = None) -> list[Task]:
    """Without `known`, every third direction is known in interpolation."""
    (positions,) = read(field, "SourcePosition")

    def part(label: str, picks: Array | slice) -> Path:
        layout = study.out / "inputs" / f"{label}.txt"
        np.savetxt(layout, positions[picks][:, :2])
        return study.sparse(field, str(layout))

    heights = np.abs(positions[:, 1])
    band = part("band", heights <= KNOWN_ELEVATION)
    return [
        Task(f"{name}_interpolation", known or part("third", slice(None, None, 3)), field, False),
        Task(f"{name}_extrapolation", band, part("wider", heights <= WANTED_ELEVATION), True),
    ]


def authors_tasks(study: Study) -> list[Task]:
    full, known = (study.data / f"pinn/hutubs40_{part}.sofa" for part in ("full", "known"))
    return tasks_of(study, "authors", full, known) if full.exists() and known.exists() else []


def population(study: Study) -> list[Path]:
    """The paper's listeners are HUTUBS's 11 to 50."""
    hutubs = {path.name.partition("_")[0]: path for path in files_in(study.data / "hutubs", ".sofa")}
    return [hutubs[f"pp{n}"] for n in range(11, 51) if f"pp{n}" in hutubs][
        : len(study.scored) if study.quick else study.options.listeners
    ] or study.scored


def population_tasks(study: Study) -> list[Task]:
    return [
        task for path in population(study) for task in tasks_of(study, f"many_{path.stem}", write_left_ear(study, path))
    ]


def held_out_tasks(study: Study) -> list[Task]:
    """Interpolation alone, on the listeners that chose none of the fast config's settings."""
    paths = files_in(study.data / "hutubs-val", ".sofa")[: study.options.listeners]
    return [tasks_of(study, f"held_{path.stem}", write_left_ear(study, path))[0] for path in paths]


def runs(study: Study) -> list[Run]:
    small = NARROW if study.quick else {}
    listed = []
    for task in [*authors_tasks(study), *population_tasks(study)]:
        known, wanted = (len(read(path, "SourcePosition")[0]) for path in (task.known, task.truth))
        paper: dict[str, object] = {"pinn.grid": task.truth, "train.epochs": study.shortened(100)}
        minutes = study.options.share / 110  # for each direction
        config = "pinn_extrapolate.ini" if task.extrapolates else "pinn.ini"
        files = ([task.known], [task.truth])
        listed.append(Run(f"{task.name}_physics", config, minutes * wanted, paper | small, *files))
        listed.append(Run(f"{task.name}_plain", "pinn_no_physics.ini", minutes * known, paper | small, *files))
        listed.append(Run(f"{task.name}_fast", "pinn_fast.ini", 0.6, small, *files))
    listed += [Run(f"{t.name}_fast", "pinn_fast.ini", 0.6, small, [t.known], [t.truth]) for t in held_out_tasks(study)]
    listed += [
        Run(f"measured_{path.stem}", "pinn_fast.ini", 1, small, [study.sparse(path, "cube80")]) for path in study.scored
    ]
    narrow_field: dict[str, object] = {"field.width": 8, "train.epochs": 1, "data.bins": 16} if study.quick else {}
    return listed + [Run("field", "field.ini", 5, narrow_field, study.training, study.validation)] * bool(
        study.training
    )


def errors(study: Study, task: Task, method: str) -> list[float] | None:
    """At the unknown directions, by frequency."""
    model = study.folder(f"{task.name}_{method}") / "last.h5"
    if method != "sh" and not study.summary(f"{task.name}_{method}"):
        return None

    def score(*how: object) -> Json:
        estimate = study.upsample(task.known, task.truth, "estimate", *how)
        return study.auricle("eval", task.truth, estimate, "--exclude", task.known, "--json")

    if method != "sh":
        return list(study.remembered(f"{task.name}_{method}", [model], partial(score, "--model", model))["error_db"])

    def score_harmonics() -> Json:
        """The paper's order follows the frequency."""
        orders = [int(np.ceil(f / 250) if f < 3000 else 12 if f <= 6000 else np.ceil(f / 500)) for f in FREQUENCIES]
        fits = {order: score("--method", "sh", "--order", order, "--regularisation", 1e-6) for order in set(orders)}
        return {"error_db": [fits[order]["error_db"][k] for k, order in enumerate(orders)]}

    return list(study.remembered(f"{task.name}_sh", [task.truth], score_harmonics)["error_db"])


def tabulate(study: Study, page: Page, tasks: Sequence[Task], paper: Sequence[Cell]) -> Curves:
    """Each method's mean over those of the tasks that have been run."""
    rows: list[Sequence[Cell]] = []
    curves = {}
    for method, title in (METHODS | {"sh": "Regularised spherical harmonics"}).items():
        needed = list(METHODS) if method == "sh" else [method]
        done = [task for task in tasks if any(study.summary(f"{task.name}_{name}") for name in needed)]
        if not done:
            rows.append([title, *[None] * len(KHZ)])
            continue
        each = np.array([errors(study, task, method) or [] for task in done])
        curves[title] = (KHZ, list(each.mean(0)))
        if method != "sh":
            name = f"{done[0].name}_{method}"
            title += f", {int(study.setting(name, 'pinn.steps')) * int(study.setting(name, 'train.epochs')):,} steps"
        rows.append([title + (f", {len(done)} listeners" if len(done) > 1 else ""), *list(curves.values())[-1][1]])
        if len(done) > 1:
            rows.append(["Its standard error", *(each.std(0, ddof=1) / np.sqrt(len(done)))])
    page.table(["Error in dB, at kHz", *map(str, KHZ)], rows + ([paper] if paper else []), 1)
    return curves


def report_fields(
    study: Study, page: Page, title: str, protocol: str, tasks: Sequence[Task], paper: Sequence[Cell]
) -> None:
    page.section(
        f"Interpolation, {title}", f"{protocol} The error is that of the complex values, at the unknown directions."
    )
    between = tabulate(study, page, [task for task in tasks if not task.extrapolates], paper)
    page.section(
        f"Extrapolation, {title}", "Elevations within 42° of the horizon are known, and those up to 60° are wanted."
    )
    beyond = tabulate(
        study,
        page,
        [task for task in tasks if task.extrapolates],
        ["The paper's mean over its listeners", *[""] * 6, PAPER_EXTRAPOLATION],
    )
    panels = {name: curves for name, curves in (("Interpolation", between), ("Extrapolation", beyond)) if curves}
    if panels:
        page.picture(
            tasks[0].name.partition("_")[0],
            line_plots(panels, "Frequency, kHz", "Error, dB", log_x=True),
            "The same figures.",
        )


def report_responses(study: Study, page: Page) -> None:
    done = [path for path in study.scored if study.summary(f"measured_{path.stem}")]
    page.section(
        "Measured responses from cube80", f"From file to file, by eval, as the mean over {len(done)} listeners."
    )

    def score(listener: Path, *how: object) -> Json:
        return study.auricle(
            "eval", listener, study.upsample(study.sparse(listener, "cube80"), listener, "dense", *how), "--json"
        )

    rows: list[list[Cell]] = []
    for title, run in (("The fast config", "measured_{}"), ("The HRTF field", "field"), ("Barycentric", "")):
        each = []
        for listener in done:
            model = study.folder(run.format(listener.stem)) / "last.h5"
            if not run:
                each.append(
                    study.remembered("barycentric", [listener], partial(score, listener, "--method", "barycentric"))
                )
            elif study.summary(model.parent.name):
                each.append(
                    study.remembered(model.parent.name, [listener, model], partial(score, listener, "--model", model))
                )
        rows.append(
            [title, *(mean(scores[key] for scores in each) if each else None for key in ("lsd_db", "ild_db", "itd_us"))]
        )
    page.table(["Method", "LSD, dB", "ILD error, dB", "ITD error, µs"], rows)


def report(study: Study, page: Page) -> None:
    if authors_tasks(study):
        protocol = (
            "The left ear of HUTUBS subject 40, as the paper's first author split it: 330 of 1260 directions are known."
        )
        report_fields(
            study, page, "the authors' split", protocol, authors_tasks(study), ["The authors' estimates", *AUTHORS]
        )
    protocol = "The left ears of measured listeners, with every third direction known."
    report_fields(study, page, "many listeners", protocol, population_tasks(study), [])
    if held_out := held_out_tasks(study):
        page.section("Interpolation, held-out listeners", protocol)
        tabulate(study, page, held_out, [])
    report_responses(study, page)
