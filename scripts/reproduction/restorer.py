"""Tsui et al. (2020): model E, the comparison of models A to I, and perceptual errors on the KU100."""

from pathlib import Path

from reproduction.page import Cell, Page
from reproduction.pictures import plane_maps
from reproduction.study import Json, Run, Study, files_in

TITLE = "The restorer of spherical-harmonic interpolation (Tsui et al. 2020)"
HEADLINES = ("short", "mixed")  # the runs that may open the page
PAIRS = 40000  # in an epoch of restorer_short.ini, which has two
NO_DROPOUT: dict[str, object] = {"restorer.dropout": 0}
NO_DECAY: dict[str, object] = {"optimiser.weight_decay": 0}
PLAIN = NO_DROPOUT | NO_DECAY
NARROW: dict[str, object] = {"restorer.channels": 1, "restorer.units": 8, "data.bins": 32, "data.max_samples": 32}

# What it is, its settings, its share of the pairs, its epochs, and the paper's Table 7 on SADIE 20 and on the KU100.
MODELS: dict[str, tuple[str, dict[str, object], float, int, float, float]] = {
    "A": ("the baseline", PLAIN, 1 / 4, 8, 52.34, 67.17),
    "B": ("smaller", PLAIN | {"restorer.size": "smaller"}, 1 / 4, 8, 51.62, 89.35),
    "C": ("weight decay", NO_DROPOUT, 1 / 4, 8, 52.75, 71.89),
    "D": ("dropout", NO_DECAY, 1 / 4, 8, 54.52, 72.15),
    "E": ("both", {}, 1 / 4, 8, 47.21, 74.23),
    "F": ("E, stopped early", {}, 1 / 4, 2, 47.18, 70.04),
    "G": ("A, with more data", PLAIN, 1, 2, 59.87, 57.72),
    "H": ("E, with more data", {}, 1, 2, 59.69, 61.50),
    "I": ("G, bigger", PLAIN | {"restorer.size": "bigger", "restorer.channels": 16}, 1, 2, 56.88, 50.22),
}
# The paper's figures on the KU100, before and after.
PERCEPTUAL = {
    "psd_sones": ("Perceptual spectral difference, sones", 2.57, 1.61),
    "azimuth_error_deg": ("Azimuth error, °", 39.67, 18.98),
    "polar_error_deg": ("Polar error, °", 38.1, 41.4),
    "quadrant_error_percent": ("Quadrant errors, %", 7.1, 12.4),
}


def test_listeners(study: Study) -> dict[str, Path]:
    found = {
        "sadie": [path for path in files_in(study.data / "sadie1", ".sofa") if "020" in path.name],
        "ku100": files_in(study.data / "ku100", ".sofa"),
    }
    return {name: paths[0] for name, paths in found.items() if paths and paths[0] not in study.training}


def mixed_listeners(study: Study) -> list[Path]:
    """The paper trains on several databases, without which a model fails on any other."""
    others = [
        path for name in ("listen", "sadie1", "hutubs", "sonicom") for path in files_in(study.data / name, ".sofa")
    ]
    unseen = {*study.training, *study.validation, *test_listeners(study).values()}
    return [*study.training, *(path for path in others if path not in unseen)]


def runs(study: Study) -> list[Run]:
    study.need_training_listeners()
    small = NARROW if study.quick else {}
    length: dict[str, object] = {"data.max_samples": study.shortened(PAIRS)}
    mixed = mixed_listeners(study)
    listed = [
        Run(name, "restorer_short.ini", 13 * study.options.share, length | small, listeners, study.validation)
        for name, listeners in (("short", study.training), ("mixed", mixed))
    ]
    tests = " | ".join(f"{name}={path}" for name, path in test_listeners(study).items())
    for letter, (_, settings, part, epochs, _, _) in MODELS.items():
        length = {
            "data.max_samples": study.shortened(PAIRS * part),
            "train.epochs": epochs,
            "train.validate_every": epochs,
        }
        minutes = 6.5 * part * epochs * study.options.share * (8 if letter == "I" else 1)
        settings = settings | length | {"data.tests": tests} | small
        listed.append(Run(f"model_{letter}", "restorer_short.ini", minutes, settings, mixed, study.validation[:2]))
    return listed


def report_comparison(study: Study, page: Page) -> None:
    page.section(
        "Models A to I, mean squared error in dB²",
        f"Each has the schedule of restorer_short.ini, on {len(mixed_listeners(study))} listeners. It is scored on "
        f"{len(study.validation[:2])} validation listeners, the paper's KU100, and SADIE I's subject 20 where the "
        "paper has SADIE II's. The paper trains for 500 epochs, on other data.",
    )
    rows: list[list[Cell]] = []
    for letter, (title, _, _, _, sadie, ku100) in MODELS.items():
        name = f"model_{letter}"
        length = (
            [study.setting(name, key) for key in ("data.max_samples", "train.epochs")] if study.summary(name) else []
        )
        ours = [study.last(name, f"{part}_mse_db2") for part in ("val", "test_sadie", "test_ku100")]
        rows.append([f"{letter}, {title}", " × ".join(length), ours[0], ours[1], sadie, ours[2], ku100])
    page.table(["Model", "Pairs × epochs", "Validation", "SADIE 20", "Paper", "KU100", "Paper"], rows, 1)


def report_perceptual(study: Study, page: Page) -> None:
    listener = test_listeners(study).get("ku100", study.scored[0])
    model = study.folder("mixed") / "last.h5"
    page.section(
        "Before and after, in Tsui's form",
        f"By eval --tsui, on {listener.stem} from the octahedron, with the model of all databases. The paper has the "
        "KU100, with an azimuth model that was trained on other data than ours.",
    )
    sparse = study.sparse(listener, "octahedron")
    harmonics = ["--method", "sh", "--variant", "dual-band", "--order", 1]
    files = {
        "Measured": listener,
        "Spherical harmonics": study.upsample(sparse, listener, "before", *harmonics),
        "Restored": study.upsample(sparse, listener, "after", "--model", model),
    }

    def score() -> Json:
        flags = ["--tsui", "--json", *([] if study.quick else ["--localisation"])]
        return {side: study.auricle("eval", listener, path, *flags) for side, path in list(files.items())[1:]}

    before, after = study.remembered("perceptual", [listener, model], score).values()
    rows: list[list[Cell]] = [
        [title, before.get(key), paper_before, after.get(key), paper_after]
        for key, (title, paper_before, paper_after) in PERCEPTUAL.items()
    ]
    page.table(["Measure", "Before", "Paper", "After", "Paper"], rows)
    page.picture("median", plane_maps(study, "median", files), f"The median plane of {listener.stem}.")


def report(study: Study, page: Page) -> None:
    page.section(
        "Model E, mean squared error in dB²",
        f"Over both ears' bins and every direction of {len(study.validation)} listeners, at the last epoch of "
        f"restorer_short.ini on {len(study.training)} others.",
    )
    summary = study.summary("short")
    baselines = summary["baselines"] if summary else {}
    rows: list[list[Cell]] = [
        ["Model E", study.last("short", "val_mse_db2"), MODELS["E"][4]],
        [f"The same on all {len(mixed_listeners(study))} training listeners", study.last("mixed", "val_mse_db2"), ""],
        ["The spherical-harmonic input", baselines.get("sh_input"), ""],
        ["The mean listener", baselines.get("mean_listener"), ""],
        ["Kriging, on a sample of the directions", baselines.get("kriging"), ""],
    ]
    page.table(["Method", "Here", "Paper, on SADIE 20"], rows, 1)
    report_comparison(study, page)
    if study.summary("mixed"):
        report_perceptual(study, page)
