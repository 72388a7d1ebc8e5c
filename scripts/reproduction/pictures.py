"""Reads SOFA files that Auricle wrote, and draws spectra along a plane and curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from reproduction.study import Study

Array = NDArray[Any]
Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]

# Each plane's angles in degrees, as (azimuth, elevation), and the name of its own angle.
POLAR = np.arange(-30, 211, 5)
KHZ_TICKS = [1, 2, 5, 10, 15]
AZIMUTH = np.arange(-180, 180, 5)
PLANES: dict[str, tuple[Array, list[tuple[Any, Any]], str]] = {
    "median": (
        POLAR,
        [(0, a) if a <= 90 else (180, 180 - a) for a in POLAR],
        "Polar angle, degrees (0 front, 90 above)",
    ),
    "horizontal": (AZIMUTH, [(a, 0) for a in AZIMUTH], "Azimuth, degrees (0 front, 90 left)"),
}


def read(path: Path, *names: str) -> list[Array]:
    with netCDF4.Dataset(path) as file:
        return [np.array(file[name][:]) for name in names]


def write_plane(study: Study, plane: str) -> Path:
    path = study.out / "inputs" / f"{plane}.txt"
    np.savetxt(path, PLANES[plane][1], "%g")
    return path


def plane_maps(study: Study, plane: str, files: Mapping[str, Path]) -> Figure:
    """The left ear's spectra, from each file's nearest directions, on the first one's colour scale."""
    angles, _, label = PLANES[plane]
    figure = Figure((3.6 * len(files) + 1, 3.6), layout="constrained")
    panels = figure.subplots(1, len(files), sharey=True, squeeze=False)[0]
    top = None
    for axes, (title, path) in zip(panels, files.items(), strict=True):
        ring = study.upsample(path, write_plane(study, plane), "plane", "--method", "nearest")
        responses, rate = read(ring, "Data.IR", "Data.SamplingRate")
        khz = np.fft.rfftfreq(responses.shape[-1], 1000 / rate[0])
        shown = (khz >= 0.7) & (khz <= 18)
        magnitude_db = 20 * np.log10(np.abs(np.fft.rfft(responses[:, 0]))[:, shown] + 1e-10)
        top = magnitude_db.max() if top is None else top
        mesh = axes.pcolormesh(khz[shown], angles, magnitude_db, vmin=top - 40, vmax=top)
        axes.set(title=title, xlabel="Frequency, kHz", xscale="log", xticks=KHZ_TICKS, xticklabels=KHZ_TICKS)
        axes.minorticks_off()
    panels[0].set_ylabel(label)
    figure.colorbar(mesh, ax=panels, label="Left ear, dB")
    return figure


def line_plots(panels: Mapping[str, Curves], x_label: str, y_label: str, log_x: bool = False) -> Figure:
    """Curves whose names mention the paper are dashed."""
    figure = Figure((2.5 + 4.5 * len(panels), 4), layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        for name, (x, y) in curves.items():
            axes.plot(x, y, "--" if "paper" in name else "-", marker="o", markersize=3, label=name)
        if log_x:
            ticks = sorted({value for x, _ in curves.values() for value in x})
            axes.set(xscale="log", xticks=ticks, xticklabels=ticks)
            axes.minorticks_off()
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.grid(color="#ddd")
        axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
