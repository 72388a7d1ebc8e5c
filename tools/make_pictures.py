#!/usr/bin/env python3
"""Draws the manual's pictures into docs/images. The charts take their figures from the tables of docs/results.md."""

import argparse
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))

from support import HERE, auricle, require

require("matplotlib", "netCDF4", "soundfile")

import diagrams
import matplotlib
import numpy as np
import soundfile
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from reproduction.pictures import PLANES, Array, read

DOCS = HERE.parent / "docs"
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"
SVG: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "auricle",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def save(figure: Figure, path: Path) -> None:
    """A PNG keeps 64 colours, which makes it small."""
    if path.suffix == ".svg":
        figure.savefig(path, metadata={"Date": None, "Creator": None})
        return
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    Image.open(full).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def table(first_cells: str) -> tuple[list[str], dict[str, list[float]]]:
    """The titles and rows of the table whose heading begins so. A cell gives its first number."""
    text = (DOCS / "results.md").read_text(encoding="utf-8")
    lines = text[text.index(f"\n| {first_cells} |") :].strip().split("\n\n")[0].replace("`", "").splitlines()
    titles, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)

    def number(cell: str) -> float:
        found = re.match(r"-?[\d.]+", cell.replace("−", "-"))
        return float(found[0]) if found else np.nan

    return titles[1:], {row[0]: list(map(number, row[1:])) for row in rows}


def bars(first_cells: str, column: str, label: str) -> Figure:
    titles, rows = table(first_cells)
    values = {
        re.split("[,;]", name)[0] if len(name) > 50 else name: row[titles.index(column)] for name, row in rows.items()
    }
    figure = Figure((7.5, 0.9 + 0.3 * len(values)), layout="constrained")
    axes = figure.add_subplot(xlabel=label)
    colours = [BLUE if re.search("network|ini", name.split(" from")[0]) else GREY for name in values]
    axes.bar_label(axes.barh(list(values), list(values.values()), color=colours), padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    return figure


def lines(first_cells: str, x_label: str, y_label: str, log_x: bool = False) -> Figure:
    titles, rows = table(first_cells)
    x = [float(title) for title in titles if title[0].isdigit()]
    figure = Figure((7.5, 3.4), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, xscale="log" if log_x else "linear")
    for name, values in rows.items():
        axes.plot(x, values[: len(x)], marker="o", markersize=4, label=name)
    axes.set_xticks(x, titles[: len(x)])
    axes.minorticks_off()
    axes.grid(color="#e4e4e4")
    axes.legend(frameon=False)
    return figure


def draw_directions(axes: Axes, degrees: Array) -> None:
    """As the listener sees them, with the front in the middle."""
    rightwards = -np.radians((degrees[:, 0] + 180) % 360 - 180)
    axes.scatter(rightwards, np.radians(degrees[:, 1]), c=ORANGE, s=30, zorder=3, clip_on=False)
    axes.tick_params(labelsize=8, labelcolor="#555")
    axes.set_xticks(np.radians([-90, 0, 90]), ["left", "front", "right"])
    axes.set_yticks(np.radians([-45, 0, 45]), ["−45°", "0°", "45°"])
    axes.grid(color="#ddd")


def overview(listener: Path, work: Path) -> Figure:
    angles, plane, _ = PLANES["median"]
    np.savetxt(work / "plane.txt", plane)
    ways: dict[str, list[object]] = {
        "Measured in a laboratory": [listener, "--method", "barycentric"],
        "Interpolated from the 14": [work / "sparse.sofa", "--method", "barycentric"],
        "Upsampled from the 14": [work / "sparse.sofa"],
    }
    figure = Figure((11.5, 3), layout="constrained")
    sphere = figure.add_subplot(1, 4, 1, projection="mollweide")
    draw_directions(sphere, read(work / "sparse.sofa", "SourcePosition")[0])
    sphere.set_title("14 measured directions", pad=14)
    top, panels = None, []
    for place, (title, words) in enumerate(ways.items(), 2):
        auricle("upsample", *words, "--grid", work / "plane.txt", "-o", work / "plane.sofa")
        responses, rate = read(work / "plane.sofa", "Data.IR", "Data.SamplingRate")
        khz = np.fft.rfftfreq(responses.shape[-1], 1000 / rate[0])
        magnitude_db = 20 * np.log10(np.abs(np.fft.rfft(responses[:, 0])) + 1e-10)
        top = magnitude_db.max() if top is None else top
        panels.append(figure.add_subplot(1, 4, place, title=title, xlabel="Frequency, kHz", xlim=(0.3, 16)))
        mesh = panels[-1].pcolormesh(khz, angles, magnitude_db - top, vmin=-35, vmax=0)
        panels[-1].set_yticks([0, 90, 180], ["front", "above", "behind"] if place == 2 else ["", "", ""])
    figure.colorbar(mesh, ax=panels, label="Left ear, dB")
    return figure


def suggested(work: Path) -> Figure:
    figure = Figure((5.5, 2.8), layout="constrained")
    draw_directions(figure.add_subplot(projection="mollweide"), read(work / "sparse.sofa", "SourcePosition")[0])
    return figure


def gate(work: Path) -> Figure:
    """The sparse responses in a simulated room: a reflection after 4 ms, and a tail."""
    responses, rate, positions = read(work / "sparse.sofa", "Data.IR", "Data.SamplingRate", "SourcePosition")
    ms = np.arange(2048) / rate[0] * 1e3
    direct = np.pad(responses / np.abs(responses).max(), [(0, 0), (0, 0), (0, len(ms) - responses.shape[2])])
    tail = 0.01 * np.random.default_rng(0).normal(size=direct.shape) * (ms > 7) * np.exp(-ms / 12)
    room = direct + 0.4 * np.roll(direct, round(0.004 * rate[0]), 2) + tail
    soundfile.write(work / "room.wav", room.reshape(-1, len(ms)).T, round(rate[0]), "FLOAT")
    auricle("convert", work / "room.wav", "--directions", work / "sparse.sofa", "-o", work / "gated.sofa")
    shown = int(positions[:, 1].argmax())
    gated = read(work / "gated.sofa", "Data.IR")[0][shown, 0]
    shift = ms[np.abs(room[shown, 0]).argmax()] - ms[np.abs(gated).argmax()]
    figure = Figure((7.5, 2.6), layout="constrained")
    axes = figure.add_subplot(xlabel="Time, ms", ylabel="Left ear", yticks=[0])
    axes.plot(ms[ms < 14], room[shown, 0, ms < 14], color=ORANGE, linewidth=0.8, label="Recorded in a simulated room")
    axes.plot(ms[: len(gated)] + shift, gated, color=BLUE, linewidth=1.2, label="Kept")
    axes.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("listener", type=Path, help="a densely measured one; the manual's is SONICOM's P0096")
    parser.add_argument("--out", type=Path, default=DOCS / "images")
    options = parser.parse_args()
    matplotlib.rcParams.update(SVG)
    for name, blocks in diagrams.DIAGRAMS.items():
        (options.out / f"{name}_diagram.svg").write_text(diagrams.svg(blocks), encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        auricle("suggest", "--count", 14, "-o", work / "directions.txt")
        auricle("subsample", options.listener, "--layout", work / "directions.txt", "-o", work / "sparse.sofa")
        figures = {
            "overview.png": overview(options.listener, work),
            "suggested.svg": suggested(work),
            "gate.svg": gate(work),
        }
    figures["srgan_results.svg"] = bars("Method | From 320", "From 20", "LSD from 20 directions, dB")
    figures["restorer_results.svg"] = bars("Method | Error", "Error", "Mean squared error, dB²")
    figures["pinn_results.svg"] = lines("Interpolation, at kHz", "Frequency, kHz", "Error, dB")
    figures["anygrid_results.svg"] = lines("Listeners | 3", "Measured directions", "LSD, dB", log_x=True)
    for name, figure in figures.items():
        save(figure, options.out / name)


if __name__ == "__main__":
    main()
