"""What the commands do to listeners and sounds."""

import ctypes
import json
import os

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._library import (
    EvaluateOptions,
    ExtractOptions,
    GridArgument,
    OutputOptions,
    PathArgument,
    PathLike,
    c_integer,
    call,
    encoded,
    native,
    take_text,
    warn,
)
from .hrtf import Hrtf, checked, result_of, to_native
from .model import Loaded, Model, load_method

Grid = PathLike | Hrtf | ArrayLike  # a layout's name, a file, another listener's directions, or [n, 2] in degrees
MAX_SUGGESTED = 200  # the library refuses more


def native_grid(grid: Grid) -> GridArgument:
    if isinstance(grid, str | os.PathLike):
        return GridArgument(encoded(grid))
    if grid is None:
        raise ValueError("the grid is None, expected a layout's name, a file, an Hrtf or an array [n, 2]")
    angles = checked("the grid", grid.directions if isinstance(grid, Hrtf) else grid, np.float64, "n", 2)
    result = GridArgument(None, len(angles), angles.ctypes.data)
    result.kept_alive = angles
    return result


def native_path(name: str, poses: ArrayLike) -> PathArgument:
    rows = np.atleast_2d(poses)
    if rows.ndim == 2 and rows.shape[1] == 3:
        rows = np.column_stack([rows, np.tile([0, 0, 0, 1], (len(rows), 1))])
    rows = checked(name, rows, np.float32, "rows", 7)
    result = PathArgument(len(rows), rows.ctypes.data)
    result.kept_alive = rows
    return result


def subsample(dense: Hrtf, layout: Grid) -> Hrtf:
    """Keeps the measurements nearest to a layout's directions."""
    return result_of("au_arrays_subsample", to_native(dense), native_grid(layout))


def upsample(
    sparse: Hrtf,
    grid: Grid = "cube1280",
    *,
    model: Model | PathLike | None = None,
    method: str | None = None,
    keep_all: bool = False,
    variant: str | None = None,
    order: int | None = None,
    prior: PathLike | None = None,
    device: str = "auto",
    regularisation: float | None = None,
    sample_rate: float | None = None,
    length: int | None = None,
    diffuse_field: bool = False,
    headphones: PathLike | None = None,
    trim: bool = False,
    sweep: PathLike | None = None,
) -> Hrtf:
    """Predicts a listener's responses on a grid, with the shipped model unless `model` or `method` is given.

    `grid` is a layout's name, a file, an Hrtf, or an array [n, 2] of azimuth and elevation. The methods are "nearest",
    "barycentric", "sh" (with `variant`, `order` and `regularisation`) and "kriging" (with `prior`). The last
    options are those of `convert`. With `trim`, responses lose their silence if the result would otherwise be too large
    for players, as they always do in the command.
    """
    if model is not None and method is not None:
        raise ValueError("model and method exclude each other")
    if regularisation is not None and not 0 <= regularisation <= 1000:
        raise ValueError(f"regularisation is {regularisation}, expected 0 to 1000")
    if (method or "").lower() != "sh" and (variant, order, regularisation) != (None, None, None):
        warn('variant, order and regularisation have no effect without method="sh"')
    if method is None and prior is not None:
        warn('prior has no effect without method="kriging"')
    if method is not None:
        loaded: Loaded = load_method(method, variant, order, regularisation, prior)
    else:
        loaded = model if isinstance(model, Model) else Model(model, device)
    native.au_keep_all(loaded.handle, int(keep_all))
    wanted = native_grid(grid)
    options = OutputOptions(
        sample_rate or 0, c_integer("length", length or 0), diffuse_field, encoded(headphones), trim, encoded(sweep)
    )
    dense = result_of("au_arrays_upsample_with", loaded.handle, to_native(sparse), wanted, options)
    if wanted.count:
        dense.directions = wanted.kept_alive.copy()  # as they were given, and not turned into 0 to 360 degrees
    return dense


def convert(
    hrtf: Hrtf,
    *,
    sample_rate: float | None = None,
    length: int | None = None,
    diffuse_field: bool = False,
    headphones: PathLike | None = None,
    sweep: PathLike | None = None,
) -> Hrtf:
    """Changes the rate and the length, and equalises for the diffuse field and for a file of headphone responses.

    With `sweep`, that file is a recording of it.
    """
    samples = c_integer("length", int(length or 0))
    options = OutputOptions(sample_rate or 0, samples, diffuse_field, encoded(headphones), False, encoded(sweep))
    return result_of("au_arrays_convert", to_native(hrtf), options)


def measure(folder: PathLike, count: int | None = None, *, directions: Grid | None = None) -> None:
    """Writes the sounds and the page for measuring one's own ears, to a folder that is new or empty."""
    layout = None if directions is None else native_grid(directions)
    call("au_write_measuring_kit", encoded(folder), c_integer("count", count or 0), layout)


def evaluate(
    reference: Hrtf,
    estimate: Hrtf,
    *,
    exclude: Grid | None = None,
    localisation: bool = False,
    tsui: bool = False,
    bayesian: bool = False,
    repetitions: int = 50,
    seed: int = 1,
) -> dict[str, float]:
    """The fields of `auricle eval --json`, such as "lsd_db", over the reference's directions that are not excluded.

    `repetitions` and `seed` are those of the Bayesian localisation model.
    """
    if repetitions < 1:
        raise ValueError(f"repetitions is {repetitions}, expected 1 or more")
    text = ctypes.c_void_p()
    options = EvaluateOptions(
        None if exclude is None else ctypes.pointer(native_grid(exclude)),
        bool(localisation),
        bool(tsui),
        c_integer("repetitions", repetitions) if bayesian else 0,
        c_integer("seed", seed),
    )
    call("au_arrays_evaluate_with", to_native(reference), to_native(estimate), options, ctypes.byref(text))
    return dict(json.loads(take_text(text)))


def suggest(count: int, have: Grid | None = None, *, model: Model | PathLike | None = None) -> NDArray[np.float64]:
    """The directions to measure, or to measure next: [count, 2], azimuth and elevation in degrees."""
    loaded = model if isinstance(model, Model) else Model(model)
    directions = np.zeros((min(max(c_integer("count", count), 0), MAX_SUGGESTED), 2))
    measured = None if have is None else native_grid(have)
    call("au_suggest_layout", loaded.handle, measured, c_integer("count", count), directions)
    return directions


def sample(count: int, folder: PathLike, *, seed: int = 1) -> None:
    """Writes synthetic listeners, drawn from the shipped model's prior, to a folder that is new or empty."""
    call("au_sample_listeners", encoded(folder), c_integer("count", count), c_integer("seed", seed))


def extract(
    source: PathLike, grid: Grid | None = None, *, reference: Hrtf | None = None, raw: bool = False, reach: float = 10
) -> Hrtf:
    """Estimates HRTF magnitudes from a trained TCN or a folder of recordings, as `auricle extract` does."""
    if not reach > 0:
        raise ValueError(f"reach is {reach}, expected degrees above 0")
    options = ExtractOptions(
        None if grid is None else ctypes.pointer(native_grid(grid)),
        None if reference is None else ctypes.pointer(to_native(reference)),
        bool(raw),
        reach,
    )
    return result_of("au_arrays_extract", encoded(source), options)


def render(
    mono: ArrayLike,
    poses: ArrayLike,
    *,
    hrtf: Hrtf | None = None,
    model: Model | PathLike | None = None,
    listener: ArrayLike | None = None,
    sample_rate: float | None = None,
) -> NDArray[np.float32]:
    """Turns mono: [samples] into binaural sound: [samples, 2], with a listener's responses or a trained TCN.

    A pose is x y z qx qy qz qw, or x y z alone, in metres, with x forward, y to the right and z up. There are 120 rows
    a second, or one for all the time. The sample rate is by default the HRTF's, or 48000 Hz with a model.
    """
    sound = checked("mono", mono, np.float32, "samples")
    stereo = np.zeros((len(sound), 2), np.float32)
    loaded = model if model is None or isinstance(model, Model) else Model(model)
    call(
        "au_arrays_render",
        loaded.handle if loaded else None,
        None if hrtf is None else to_native(hrtf),
        sound,
        ctypes.c_long(len(sound)),
        round(sample_rate or (hrtf.sample_rate if hrtf else 48000)),
        native_path("poses", poses),
        None if listener is None else native_path("listener", listener),
        stereo,
    )
    return stereo
