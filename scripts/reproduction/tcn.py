"""Gebru et al. (2021): speech along a moving path, the ablations, and HRTFs extracted from the network."""

from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from reproduction.page import Cell, Page
from reproduction.pictures import plane_maps, write_plane
from reproduction.study import Json, Run, Study, files_in

TITLE = "The mono-to-binaural TCN (Gebru et al. 2021)"
HEADLINES = ("short", "fast")  # the runs that may open the page
POSE_RATE = 120
ABLATION_SCENES = 600  # in each of 10 epochs
ABLATIONS: dict[str, tuple[str, dict[str, object]]] = {
    "ablation_none": ("Hyperconvolution and a learned basis", {}),
    "ablation_concatenated": ("Concatenated conditioning", {"tcn.conditioning": "concatenate"}),
    "ablation_fourier": ("A fixed Fourier basis", {"tcn.learn_bases": "false"}),
}
NARROW: dict[str, object] = {
    "tcn.bases": 16,
    "tcn.channels": 4,
    "tcn.layers": 1,
    "data.scenes": 8,
    "data.val_examples": 2,
    "train.epochs": 1,
}
SCORES = {"snr_db": "SNR, dB", "itd_us": "ITD error, µs", "ild_db": "ILD error, dB", "stoi": "STOI, %", "pesq": "PESQ"}


def listener_of(study: Study) -> Path:
    return next((path for path in study.validation if path.stem.endswith("nh14")), study.validation[0])


def sound_of(study: Study) -> Path:
    """The last file of the folder speech, or else noise."""
    speech = files_in(study.data / "speech", ".flac", ".wav")
    noise = study.out / "inputs/noise.wav"
    if not speech and not noise.exists():
        soundfile.write(noise, np.random.default_rng(0).uniform(-0.1, 0.1, 48000 * (1 if study.quick else 8)), 48000)
    return speech[-1] if speech else noise


def write_path(study: Study, seconds: float) -> Path:
    """Once round the head in 8 s, within 25° of the horizon, and from 1 to 2 m away."""
    time = np.arange(np.ceil(seconds * POSE_RATE)) / POSE_RATE
    azimuth = 2 * np.pi * time / 8
    elevation = np.radians(25) * np.sin(2 * np.pi * time / 5)
    distance = 1.5 + 0.5 * np.sin(2 * np.pi * time / 11)
    position = distance * [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    np.savetxt(study.out / "inputs/path.txt", np.column_stack([position.T, np.tile([0, 0, 0, 1], (len(time), 1))]))
    return study.out / "inputs/path.txt"


def runs(study: Study) -> list[Run]:
    def run(name: str, config: str, minutes: float, scenes: int, settings: dict[str, object]) -> Run:
        settings = settings | {"data.scenes": study.shortened(scenes)} | (NARROW if study.quick else {})
        return Run(name, config, minutes * study.options.share, settings, [listener_of(study)])

    return [
        run("fast", "tcn_fast.ini", 18, 72000, {}),
        run("short", "tcn_short.ini", 16, 4000, {}),
        *(run(name, "tcn_short.ini", 2.5, ABLATION_SCENES, settings) for name, (_, settings) in ABLATIONS.items()),
    ]


def score(study: Study, model: Path) -> Json:
    sound = sound_of(study)
    path = write_path(study, soundfile.info(sound).duration)
    reference, estimate = study.out / "scores/dsp.wav", study.out / f"scores/{model.parent.name}.wav"
    study.auricle("render", sound, "--pose", path, "--sofa", listener_of(study), "-o", reference)
    study.auricle("render", sound, "--pose", path, "--model", model, "-o", estimate)
    scores = study.auricle("eval", reference, estimate, "--json")
    if sound.parent != study.out / "inputs" and not study.quick:
        quality = study.script("speech_quality.py", reference, estimate)
        scores |= {"stoi": 100 * quality["stoi"], "pesq": quality["pesq"]}
    return scores


def row_of(study: Study, name: str, title: str) -> list[Cell]:
    if not study.summary(name):
        return [title, "", *[None] * len(SCORES)]
    model = study.folder(name) / "last.h5"
    scores = study.remembered(name, [model, sound_of(study)], partial(score, study, model))
    scenes = int(study.setting(name, "data.scenes")) * int(study.setting(name, "train.epochs"))
    return [title, f"{scenes:,}", *(scores.get(key) for key in SCORES)]


def report(study: Study, page: Page) -> None:
    listener = listener_of(study)
    header = ["Model", "Training scenes", *SCORES.values()]
    page.section(
        "Sound along a moving path",
        f"{sound_of(study).name} circles the head of {listener.stem}, and is scored against the DSP rendering. The "
        "models train on synthetic sounds alone. The paper scores against real recordings, which is a harder task.",
    )
    rows = [row_of(study, "short", "The paper's sizes, tcn_short.ini"), row_of(study, "fast", "tcn_fast.ini")]
    rows += [["The paper's model", "", "", "", "", 98.9, 3.6], ["The paper's DSP baseline", "", "", "", "", 99.9, 3.1]]
    page.table(header, rows)
    page.section("Ablations", "The paper's sizes on a shorter schedule still. The paper gives no figures for these.")
    page.table(header, [row_of(study, name, title) for name, (title, _) in ABLATIONS.items()])

    files = {"Measured": study.sparse(listener, str(write_plane(study, "horizontal")))}
    for name in (name for name in ("short", "fast") if study.summary(name)):
        path = files[f"Extracted from tcn_{name}.ini"] = study.out / f"scores/extracted_{name}.sofa"
        study.auricle("extract", study.folder(name) / "last.h5", "--reference", files["Measured"], "-o", path)
    caption = "HRTF magnitudes round the horizontal plane, as in the paper's Figure 5, equalised to the measured mean."
    page.picture("horizontal", plane_maps(study, "horizontal", files), caption)
