"""One listener's impulse responses, and the ways in and out."""

import copy
import ctypes
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _plots
from ._library import (
    ATTRIBUTES,
    HrtfArrays,
    PathLike,
    ReadOptions,
    RecordingOptions,
    as_argument,
    call,
    copy_of,
    encoded,
    native,
    take_text,
)

if TYPE_CHECKING:
    import sofar
    from matplotlib.axes import Axes


def checked(name: str, values: ArrayLike, dtype: type, *shape: int | str) -> NDArray[Any]:
    """A contiguous array. An axis that is given by a name may have any size."""
    if np.iscomplexobj(values):
        raise TypeError(f"{name} is complex, expected real numbers")
    array: NDArray[Any] = np.ascontiguousarray(values, dtype)
    if array.ndim != len(shape) or any(isinstance(n, int) and n != m for n, m in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the shape {list(array.shape)}, expected [{', '.join(map(str, shape))}]")
    return array


class Hrtf:
    """One listener's impulse responses.

    responses: [n, 2, samples], the left ear first.
    directions: [n, 2], azimuth (anticlockwise from the front) and elevation in degrees. A third column is the distance.
    delays: [n, 2], in samples, on top of the responses' own.
    attributes: SOFA's, such as "License".
    """

    def __init__(
        self,
        responses: ArrayLike,
        directions: ArrayLike,
        sample_rate: float,
        *,
        delays: ArrayLike = 0.0,
        distances: ArrayLike = 1.0,
        attributes: Mapping[str, str] | None = None,
    ) -> None:
        self.responses: NDArray[np.float32] = checked("responses", responses, np.float32, "n", 2, "samples")
        count, positions = len(self.responses), np.asarray(directions)
        if positions.shape == (count, 3):
            positions, distances = positions[:, :2], positions[:, 2]
        self.directions: NDArray[np.float64] = checked("directions", positions, np.float64, count, 2)
        self.sample_rate = float(sample_rate)
        self.delays: NDArray[np.float64] = np.full((count, 2), delays, np.float64)
        self.distances: NDArray[np.float64] = np.full(count, distances, np.float64)
        self.attributes = dict(attributes or {})
        self.expected_lsd: NDArray[np.float32] | None = None  # [n], in dB, from a model that predicts its error
        self.skip_cleaning = False  # as --window 0; `read` sets it if it is given a window

    def __repr__(self) -> str:
        count, _, samples = self.responses.shape
        return f"<Hrtf: {count} directions, {samples} samples at {self.sample_rate:g} Hz>"

    def _repr_html_(self) -> str:
        return _plots.summary(self)

    def __len__(self) -> int:
        return len(self.responses)

    def __getitem__(self, index: int | slice | ArrayLike) -> "Hrtf":
        """A copy with some of the directions: by a number, a slice, several numbers, or a mask."""
        picks = None if isinstance(index, tuple) else np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        if picks is None or picks.ndim != 1:
            raise IndexError("an Hrtf takes one index, of its directions; its `responses` take more")
        part = copy.copy(self)
        part.attributes = dict(self.attributes)
        for name in ("responses", "directions", "delays", "distances", "expected_lsd"):
            setattr(part, name, None if getattr(self, name) is None else np.asarray(getattr(self, name))[picks])
        return part

    def __array__(self, *_: object, **__: object) -> None:
        raise TypeError("an Hrtf is no array; its `responses` and its `directions` are")

    def nearest(self, azimuth: float, elevation: float) -> int:
        """The index of the direction that is nearest to this one, in degrees."""
        return int(np.argmax(_plots.unit_vectors(self.directions) @ _plots.unit_vectors([[azimuth, elevation]])[0]))

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """Of `magnitudes_db`, in Hz: [samples / 2 + 1], from 0."""
        return np.asarray(np.fft.rfftfreq(self.responses.shape[2], 1 / self.sample_rate), np.float64)

    @property
    def magnitudes_db(self) -> NDArray[np.float32]:
        """[n, 2, frequencies]. Silence gives -200 dB."""
        return np.asarray(20 * np.log10(np.maximum(np.abs(np.fft.rfft(self.responses)), 1e-10)), np.float32)

    @property
    def itds(self) -> NDArray[np.float64]:
        """[n], the seconds by which the left ear is later, with the delays. It is the estimator of `evaluate`."""
        seconds = np.zeros(len(self))
        call("au_arrays_itds", to_native(self), seconds)
        return seconds

    def plot_plane(self, plane: str = "median", ear: str = "left", *, ax: "Axes | None" = None) -> "Axes":
        """Draws the magnitudes round the "median", the "horizontal" or the "frontal" plane, with Matplotlib."""
        return _plots.plane(self, plane, ear, ax)

    def plot_map(self, what: float | str | ArrayLike = 8000, ear: str = "left", *, ax: "Axes | None" = None) -> "Axes":
        """Draws a map of the sphere: the magnitude at a frequency in Hz, "itd", "expected_lsd", or any n values."""
        return _plots.sphere_map(self, what, ear, ax)

    def write(self, path: PathLike, to: str | None = None) -> None:
        """Writes a SOFA file that libmysofa has accepted, or with `to` as "hesuvi", "pipewire" or "wav-folder"."""
        if to is None:
            call("au_arrays_write", to_native(self), encoded(path))
        else:
            call("au_arrays_write_as", to_native(self), encoded(to), encoded(path))

    def to_sofar(self) -> "sofar.Sofa":
        """The same as a SimpleFreeFieldHRIR object of the sofar package."""
        import sofar

        with tempfile.TemporaryDirectory() as folder:
            self.write(Path(folder, "hrtf.sofa"))
            return sofar.read_sofa(Path(folder, "hrtf.sofa"), verbose=False)

    @staticmethod
    def from_sofar(sofa: "sofar.Sofa") -> "Hrtf":
        """Takes an object of any convention that `read` takes as a file."""
        import sofar

        with tempfile.TemporaryDirectory() as folder:
            sofar.write_sofa(Path(folder, "hrtf.sofa"), sofa, compression=0)
            return read(Path(folder, "hrtf.sofa"))


def to_native(hrtf: Hrtf) -> HrtfArrays:
    """The fields are checked again, since a program may have changed them."""
    if not isinstance(hrtf, Hrtf):
        raise TypeError(f"found {type(hrtf).__name__}, expected an auricle.Hrtf; auricle.read reads one from a file")
    responses = checked("responses", hrtf.responses, np.float32, "n", 2, "samples")
    count = len(responses)
    arrays = (
        checked("directions", hrtf.directions, np.float64, count, 2),
        responses,
        checked("delays", hrtf.delays, np.float64, count, 2),
        checked("distances", hrtf.distances, np.float64, count),
    )
    result = HrtfArrays(count, responses.shape[2], hrtf.sample_rate, *(array.ctypes.data for array in arrays))
    result.attributes[:] = [hrtf.attributes.get(name, "").encode() for name in ATTRIBUTES]
    result.kept_alive = arrays
    if hrtf.skip_cleaning:
        native.au_arrays_skip_cleaning(as_argument(result))
    return result


def result_of(function: str, *arguments: object) -> Hrtf:
    """Calls a function whose last argument is a result."""
    r = HrtfArrays()
    try:
        call(function, *arguments, r)
        hrtf = Hrtf(
            copy_of(r.responses, np.float32, r.count, 2, r.samples),
            copy_of(r.directions, np.float64, r.count, 2),
            r.sample_rate,
            delays=copy_of(r.delays, np.float64, r.count, 2),
            distances=copy_of(r.distances, np.float64, r.count),
            attributes={k: v.decode(errors="replace") for k, v in zip(ATTRIBUTES, r.attributes, strict=True) if v},
        )
        hrtf.expected_lsd = copy_of(r.expected_lsd, np.float32, r.count) if r.expected_lsd else None
        hrtf.skip_cleaning = any(isinstance(source, HrtfArrays) and source.memory for source in arguments)
        return hrtf
    finally:
        native.au_arrays_free(as_argument(r))


def read(
    path: PathLike,
    *,
    directions: PathLike | None = None,
    window_ms: float | None = None,
    radius: float | None = None,
    swap_ears: bool = False,
    mirror: bool = False,
    names: str | None = None,
    sweep: PathLike | None = None,
    balance: bool = False,
) -> Hrtf:
    """Reads a SOFA file, an audio file or a folder of them, as the commands do with the options of these names."""
    options = read_options(directions, window_ms, radius, swap_ears, mirror)
    recording = RecordingOptions(encoded(names), encoded(sweep), balance)
    hrtf = result_of("au_arrays_read_with", encoded(path), options, recording)
    hrtf.skip_cleaning = window_ms is not None and window_ms >= 0
    return hrtf


def read_options(
    directions: PathLike | None, window_ms: float | None, radius: float | None, swap_ears: bool, mirror: bool
) -> ReadOptions:
    return ReadOptions(encoded(directions), -1 if window_ms is None else window_ms, radius or 0, swap_ears, mirror)


def inspect(
    path: PathLike,
    *,
    directions: PathLike | None = None,
    window_ms: float | None = None,
    radius: float | None = None,
    swap_ears: bool = False,
    mirror: bool = False,
    names: str | None = None,
    sweep: PathLike | None = None,
    balance: bool = False,
) -> dict[str, Any]:
    """The fields of `auricle inspect --json`, such as "warnings", for measurements, a run or a model."""
    text = ctypes.c_void_p()
    options = read_options(directions, window_ms, radius, swap_ears, mirror)
    recording = RecordingOptions(encoded(names), encoded(sweep), balance)
    call("au_inspect_file_with", encoded(path), options, recording, ctypes.byref(text))
    return dict(json.loads(take_text(text)))
