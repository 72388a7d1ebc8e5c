"""Hogg et al. (2024): the LSD at four upsampling factors, and localisation by a Bayesian model."""

import re
from functools import partial
from pathlib import Path
from statistics import mean

from reproduction.page import Cell, Page
from reproduction.pictures import line_plots, plane_maps
from reproduction.study import Json, Run, Study

TITLE = "The SRGAN on a cubed sphere (Hogg et al. 2024)"
HEADLINES = ("paper_20", "paper_", "fast_")  # the runs that may open the page
INPUTS = (320, 80, 20, 5)
UPDATES = 1800
LOCALISATION_MINUTES = 2  # for each listener
CORE_MINUTES = {320: 240, 80: 140, 20: 125, 5: 120}
NARROW: dict[str, object] = {
    "generator.channels": 4,
    "generator.blocks": 0,
    "discriminator.channels": 1,
    "train.epochs": 1,
}
BASELINES = {
    "sh": "Spherical harmonics",
    "barycentric": "Barycentric",
    "barycentric_db": "Barycentric on dB",
    "kriging": "Kriging",
    "selection_1": "Selection-1",
    "selection_2": "Selection-2",
    "mean_listener": "Mean listener",
}

# The paper's figures, by INPUTS.
PAPER_LSD = {
    "srgan": (3.28, 4.86, 4.99, 5.30),
    "sh": (3.54, 4.94, 5.90, 10.36),
    "barycentric": (2.50, 3.71, 5.18, 7.30),
    "selection_1": (6.96,) * 4,
    "selection_2": (8.20,) * 4,
}
METRICS = {
    "polar_accuracy_deg": "Polar accuracy, °",
    "quadrant_error_percent": "Quadrant errors, %",
    "polar_rms_deg": "Polar RMS, °",
}
PAPER_LOCALISATION = {
    "SRGAN from 320": (0.46, 8.64, 32.96),
    "Spherical harmonics from 320": (-0.39, 8.43, 33.02),
    "Barycentric from 320": (1.17, 8.50, 32.61),
    "SRGAN from 80": (2.73, 9.83, 35.46),
    "Spherical harmonics from 80": (-1.92, 10.10, 33.83),
    "Barycentric from 80": (1.57, 9.15, 33.75),
    "SRGAN from 20": (1.06, 16.53, 36.50),
    "Spherical harmonics from 20": (-4.17, 16.04, 34.71),
    "Barycentric from 20": (2.22, 13.79, 38.24),
    "SRGAN from 5": (-0.70, 11.28, 36.03),
    "Spherical harmonics from 5": (-28.61, 19.17, 41.98),
    "Barycentric from 5": (-2.54, 24.65, 41.79),
    "Selection-1": (2.05, 22.36, 38.89),
    "Selection-2": (22.18, 22.17, 39.90),
    "The listener's own HRTF": (0.86, 7.99, 32.11),
}


def runs(study: Study) -> list[Run]:
    """The baselines come from runs of a token network, so that they do not wait for the long ones."""
    study.need_training_listeners()
    sets = (study.training, study.validation)
    small: dict[str, object] = NARROW | {"data.bins": 16} if study.quick else {}
    token = NARROW | small | {"loss.adversarial_weight": 0}
    paper = small or {"train.updates": study.shortened(UPDATES)}
    return [
        *(Run(f"baselines_{n}", f"srgan_{n}to1280.ini", 0.5, token, *sets) for n in INPUTS),
        Run("fast_20", "srgan_20to1280_fast.ini", 3, small, *sets),
        *(
            Run(f"paper_{n}", f"srgan_{n}to1280.ini", CORE_MINUTES[n] * study.options.share, paper, *sets)
            for n in INPUTS
        ),
    ]


def selections(study: Study) -> dict[str, Path]:
    table = study.folder("baselines_20") / "table.txt"
    names = re.findall(r"^(Selection-\d), (.+?) +\S+$", table.read_text() if table.exists() else "", re.MULTILINE)
    return {title: path for title, name in names for path in study.training if path.name == name}


def report_lsd(study: Study, page: Page) -> None:
    page.section(
        "LSD on the cube, dB",
        f"Over the 1280 cells and both ears' bins, at the last epoch. {len(study.training)} listeners train and "
        f"{len(study.validation)} others are scored; the paper trains on 176. Its generators get {UPDATES} updates.",
    )
    summaries = [study.summary(f"baselines_{n}") for n in INPUTS]
    scores = {"srgan": [study.last(f"paper_{n}", "val_lsd_db") for n in INPUTS]}
    scores |= {key: [summary["baselines"][key] if summary else None for summary in summaries] for key in BASELINES}
    selected = selections(study)
    rows: list[list[Cell]] = []
    curves = {}
    for key, name in ({"srgan": "SRGAN"} | BASELINES).items():
        chosen = selected.get(name)
        rows.append([f"{name} ({chosen.stem})" if chosen else name, *scores[key]])
        if key == "srgan":
            updates = [
                study.setting(f"paper_{n}", "train.updates") if study.summary(f"paper_{n}") else "" for n in INPUTS
            ]
            rows.append(["SRGAN's generator updates", *updates])
        if key in PAPER_LSD:
            rows.append([f"{name}, in the paper", *PAPER_LSD[key]])
        measured = {n: score for n, score in zip(INPUTS, scores[key], strict=True) if score is not None}
        if measured and "selection" not in key:
            curves[name] = (list(measured), list(measured.values()))
    rows.append(["The fast config", "", "", study.last("fast_20", "val_lsd_db"), ""])
    page.table(["Method", *(f"From {n}" for n in INPUTS)], rows)
    curves["SRGAN, in the paper"] = (list(INPUTS), list(PAPER_LSD["srgan"]))
    page.picture("lsd", line_plots({"": curves}, "Input directions", "LSD, dB", log_x=True), "The same figures.")


def localise(study: Study, listener: Path, ways: dict[str, tuple[Path, list[object]]]) -> Json:
    files = [study.upsample(source, listener, f"heard{i}", *how) for i, (source, how) in enumerate(ways.values())]
    scores = study.script("localisation.py", listener, *files, "--repetitions", 10)
    for path in files:
        path.unlink()
    return dict(zip(ways, scores["estimates"], strict=True)) | {"The listener's own HRTF": scores["reference"]}


def report_localisation(study: Study, page: Page) -> None:
    page.section(
        "Localisation by the Bayesian model",
        f"From file to file, at each listener's own directions, as the mean over {len(study.scored)} listeners. Polar "
        "accuracy is a bias, so 0 is best. The model has the default parameters of the package bayesian-listener.",
    )
    selected = selections(study)
    models = {n: study.folder(f"paper_{n}") / "last.h5" for n in INPUTS if study.summary(f"paper_{n}")}
    each = []
    for listener in [] if study.quick or study.options.no_localisation else study.scored:
        ways: dict[str, tuple[Path, list[object]]] = {}
        for n in INPUTS:
            sparse = study.sparse(listener, f"cube{n}")
            if n in models:
                ways[f"SRGAN from {n}"] = (sparse, ["--model", models[n]])
            ways[f"Spherical harmonics from {n}"] = (sparse, ["--method", "sh"])
            ways[f"Barycentric from {n}"] = (sparse, ["--method", "barycentric"])
        ways |= {name: (path, ["--method", "nearest"]) for name, path in selected.items()}
        inputs = [listener, *models.values(), *selected.values()]
        each.append(study.remembered(f"localisation-{listener.stem}", inputs, partial(localise, study, listener, ways)))
    rows: list[list[Cell]] = []
    for name, paper in PAPER_LOCALISATION.items():
        ours = [mean(scores[name][key] for scores in each) if each and name in each[0] else None for key in METRICS]
        rows.append([name, *(cell for pair in zip(ours, paper, strict=True) for cell in pair)])
    page.table(["Heard with", *(title for label in METRICS.values() for title in (label, "Paper"))], rows, 1)


def report(study: Study, page: Page) -> None:
    report_lsd(study, page)
    report_localisation(study, page)
    listener = study.scored[0]
    sparse = study.sparse(listener, "cube20")
    files = {
        "Measured": listener,
        "Barycentric": study.upsample(sparse, listener, "barycentric", "--method", "barycentric"),
    }
    for name, title in (("paper_20", "SRGAN"), ("fast_20", "The fast config")):
        if study.summary(name):
            files[title] = study.upsample(sparse, listener, name, "--model", study.folder(name) / "last.h5")
    page.picture(
        "median", plane_maps(study, "median", files), f"The median plane of {listener.stem}, from 20 directions."
    )
