"""The SRGAN, the restorer and the PINN. Each gives log-magnitudes: [wanted, 2 ears, bins], in dB."""

import numpy as np

from .common import (
    Array,
    Graph,
    Measurements,
    barycentric,
    decibels,
    direction_code,
    minimum_phase,
    unit_vectors,
)


def onset(response: Array) -> int:
    """Where a Kalman filter that tracks the noise first fails to predict the response."""
    x = response / np.abs(response).max()
    estimate = variance = 0.0
    for n in range(np.abs(x).argmax() + 1):
        variance += 0.01
        gain = variance / (variance + 20)
        if abs(gain * (x[n] - estimate)) > 0.005:
            return n
        estimate += gain * (x[n] - estimate)
        variance *= 1 - gain
    return int(np.argmax(np.abs(x) >= 0.5))


def windowed_db(responses: Array, size: int) -> Array:
    """Each response from 10 samples before its onset, faded in over those and out over its last 50."""
    n = np.arange(size)
    fade = np.minimum(np.minimum(n / 10, (size - 1 - n) / min(50, size // 4)), 1)
    cut = [np.pad(x, (10, size))[onset(x) :][:size] for x in responses.reshape(-1, responses.shape[-1])]
    return decibels(np.fft.rfft(np.array(cut) * fade)[:, 1:]).reshape(len(responses), 2, -1)


def srgan(graph: Graph, sparse: Measurements, wanted: Array) -> Array:
    inputs, cells = unit_vectors(graph["input_directions"]), unit_vectors(graph["output_directions"])
    known_db = windowed_db(sparse.nearest(inputs).responses, int(graph["fft_size"]))
    cube = graph.run(known_db[None])[0]
    at_measurements = np.tensordot(barycentric(cells, sparse.directions), cube, 1)
    equalisation = np.mean(decibels(sparse.spectra(graph["frequencies_hz"])) - at_measurements, 0)
    cube[(inputs @ cells.T).argmax(1)] = known_db
    return np.array(np.tensordot(barycentric(cells, wanted), cube, 1) + equalisation)


def delay_of(response: Array) -> float:
    """In samples: where it best matches its own minimum-phase form, to a parabola through quarters of a sample."""
    spectrum = np.fft.rfft(response)
    bins = np.arange(len(spectrum))
    fine = np.interp(np.arange(4 * bins[-1] + 1) / 4, bins, decibels(spectrum) * np.log(10) / 20)
    match = np.fft.irfft(spectrum * np.exp(minimum_phase(fine)[::4]).conj(), 4 * len(response))
    peak = int(np.abs(match).argmax())
    before, middle, after = match.take([peak - 1, peak, peak + 1], mode="wrap")
    return float(peak + (before - after) / (2 * (before - 2 * middle + after))) / 4


def restorer(graph: Graph, sparse: Measurements, wanted: Array) -> Array:
    six, hertz = sparse.nearest(unit_vectors(graph["input_directions"])), graph["frequencies_hz"]
    seconds = np.apply_along_axis(delay_of, 2, six.responses)[..., None] / six.rate
    aligned = six.spectra(hertz) * np.exp(2j * np.pi * hertz * seconds * (hertz > graph["crossover_hz"]))
    weights = direction_code(1, wanted) @ np.linalg.pinv(direction_code(1, six.directions))
    level = graph.broadband_level(decibels(aligned))
    code = 2 * direction_code(graph.config.getint("restorer", "direction_order"), wanted)
    return graph.run(decibels(np.tensordot(weights, aligned, 1)) - level, code) + level


def pinn(graph: Graph, sparse: Measurements, wanted: Array) -> Array:
    """The graph holds its one listener, and has the complex values."""
    parts = graph.run(wanted.round(12))
    return decibels(parts[..., 0] + 1j * parts[..., 1]).transpose(0, 2, 1)
