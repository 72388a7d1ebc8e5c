"""Pictures of a listener, and its summary in a notebook."""

import html
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .hrtf import Hrtf

RANGE_DB = 50  # of a picture's colours
PLANE_DEGREES = 5  # a direction that is no further from a plane counts as in it
MAX_REACH_DEGREES = 15  # from a measurement, beyond which a map is blank
# The axes at 0° and at 90° of a plane's angle, of x to the front, y to the left and z up; its first angle; its title.
PLANES = {
    "median": (0, 2, -90, "Polar angle, ° (front 0, top 90, back 180)"),
    "horizontal": (0, 1, -180, "Azimuth, ° (front 0, left 90)"),
    "frontal": (1, 2, -90, "Angle, ° (left 0, top 90, right 180)"),
}


def unit_vectors(directions: ArrayLike) -> NDArray[np.float64]:
    azimuth, elevation = np.radians(np.asarray(directions, np.float64)).T
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)


def magnitudes_of(hrtf: "Hrtf", ear: str) -> NDArray[np.float32]:
    if ear not in ("left", "right"):
        raise ValueError(f"ear is {ear!r}, expected 'left' or 'right'")
    return hrtf.magnitudes_db[:, int(ear == "right")]


def axes_to_draw_on(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from None
    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]


def plane(hrtf: "Hrtf", name: str, ear: str, ax: "Axes | None") -> "Axes":
    """Each angle shows its nearest direction, and is blank where that is further than the usual step."""
    if name not in PLANES:
        raise ValueError(f"the plane is {name!r}, expected one of {', '.join(PLANES)}")
    first, second, start, label = PLANES[name]
    vectors = unit_vectors(hrtf.directions)
    in_plane = np.abs(vectors[:, 3 - first - second]) <= np.sin(np.radians(PLANE_DEGREES))
    if not in_plane.any():
        raise ValueError(f"no direction lies within {PLANE_DEGREES}° of the {name} plane")
    angles = np.arange(start, start + 360) + 0.5
    cosines = np.cos(np.radians(angles))[:, None] * vectors[in_plane, first]
    cosines += np.sin(np.radians(angles))[:, None] * vectors[in_plane, second]
    rows = magnitudes_of(hrtf, ear)[in_plane][cosines.argmax(1)]
    rows[cosines.max(1) < np.cos(np.radians(MAX_REACH_DEGREES))] = np.nan
    ax = axes_to_draw_on(ax)
    top = float(np.nanmax(rows))
    mesh = ax.pcolormesh(hrtf.frequencies / 1000, angles, rows, vmin=top - RANGE_DB, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Magnitude, dB")
    ax.set(xlabel="Frequency, kHz", ylabel=label, title=f"The {name} plane, {ear} ear")
    ax.set(yticks=range(start, start + 361, 90), xlim=(0, min(hrtf.sample_rate / 2000, 20)))
    return ax


def values_to_map(hrtf: "Hrtf", what: float | str | ArrayLike, ear: str) -> tuple[NDArray[np.floating], str]:
    if isinstance(what, str):
        if what == "itd":
            return hrtf.itds * 1e6, "ITD, µs by which the left ear is later"
        if what != "expected_lsd":
            raise ValueError(f"found {what!r}, expected a frequency, 'itd', 'expected_lsd' or an array")
        if hrtf.expected_lsd is None:
            raise ValueError("this listener has no expected LSD; a result of the shipped model has")
        return hrtf.expected_lsd, "Expected LSD, dB"
    values = np.asarray(what, np.float64)
    if values.shape == (len(hrtf),):
        return values, ""
    if values.ndim or not 0 <= values <= hrtf.sample_rate / 2:
        raise ValueError(f"expected a frequency from 0 to {hrtf.sample_rate / 2:g} Hz, or {len(hrtf)} values")
    nearest = int(np.abs(hrtf.frequencies - values).argmin())
    return magnitudes_of(hrtf, ear)[:, nearest], f"Magnitude at {hrtf.frequencies[nearest]:.0f} Hz, {ear} ear, dB"


def sphere_map(hrtf: "Hrtf", what: float | str | ArrayLike, ear: str, ax: "Axes | None") -> "Axes":
    """As the listener sees it, with the left on the left."""
    values, label = values_to_map(hrtf, what, ear)
    azimuths, elevations = np.arange(-179, 180, 2), np.arange(-89, 90, 2)
    vectors = unit_vectors(hrtf.directions)
    picture = np.empty((len(elevations), len(azimuths)))
    for row, elevation in zip(picture, elevations, strict=True):
        cosines = unit_vectors(np.column_stack([azimuths, np.full(len(azimuths), elevation)])) @ vectors.T
        row[:] = np.where(cosines.max(1) < np.cos(np.radians(MAX_REACH_DEGREES)), np.nan, values[cosines.argmax(1)])
    ax = axes_to_draw_on(ax)
    colours = "RdBu_r" if isinstance(what, str) and what == "itd" else "viridis"
    ax.figure.colorbar(ax.pcolormesh(azimuths, elevations, picture, cmap=colours, rasterized=True), ax=ax, label=label)
    ax.set(xlabel="Azimuth, ° (left 90, front 0, right −90)", ylabel="Elevation, °", xlim=(180, -180), ylim=(-90, 90))
    ax.set(xticks=range(-180, 181, 90), yticks=range(-90, 91, 45))
    return ax


def dots(hrtf: "Hrtf") -> str:
    """The directions as an SVG map, which needs no Matplotlib."""
    path = "".join(f"M{(180 - azimuth) % 360:.0f} {90 - elevation:.0f}h0" for azimuth, elevation in hrtf.directions)
    return (
        '<svg viewBox="-4 -4 368 204" width="368" role="img" aria-label="The directions" font-size="11" '
        'fill="currentColor" text-anchor="middle">'
        '<path d="M0 0h360v180H0zM0 90h360M180 0v180" fill="none" stroke="gray" stroke-width="0.5"/>'
        f'<path d="{path}" stroke="#0072b2" stroke-width="{2 if len(hrtf) > 200 else 6}" stroke-linecap="round"/>'
        '<text x="90" y="196">left</text><text x="180" y="196">front</text><text x="270" y="196">right</text></svg>'
    )


def summary(hrtf: "Hrtf") -> str:
    def span(values: NDArray[np.float64], unit: str) -> str:
        low, high = f"{values.min():.3g}", f"{values.max():.3g}"
        return f"{low}{unit}" if low == high else f"{low} to {high}{unit}"

    samples = hrtf.responses.shape[2]
    rows = {
        "Directions": str(len(hrtf)),
        "Responses": f"{samples} samples at {hrtf.sample_rate:g} Hz ({1000 * samples / hrtf.sample_rate:.3g} ms)",
    }
    if len(hrtf):
        rows |= {"Elevations": span(hrtf.directions[:, 1], "°"), "Distance": span(hrtf.distances, " m")}
    if len(hrtf) and hrtf.expected_lsd is not None:
        rows["Expected LSD"] = f"{hrtf.expected_lsd.mean():.2f} dB"
    rows |= {
        key: hrtf.attributes[key][:80]
        for key in ("DatabaseName", "ListenerShortName", "License")
        if key in hrtf.attributes
    }
    cell = 'style="text-align:left"'
    table = "".join(f"<tr><th {cell}>{key}</th><td {cell}>{html.escape(text)}</td></tr>" for key, text in rows.items())
    return (
        f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:start"><table>{table}</table>{dots(hrtf)}</div>'
    )
