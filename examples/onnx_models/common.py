"""An exported graph with its metadata, measurements, and the geometry that the models share."""

import base64
import configparser
import itertools
import json
import math
import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import NDArray

Array = NDArray[Any]
MIRROR = np.array([1, -1, 1])
SAME_DIRECTION = np.radians(0.05)
FAR_DIRECTION = np.radians(15)


class Graph:
    def __init__(self, path: str) -> None:
        self.session = onnxruntime.InferenceSession(path)
        self.metadata: dict[str, str] = self.session.get_modelmeta().custom_metadata_map
        self.config = configparser.ConfigParser(interpolation=None)
        self.config.read_string(self.metadata["config"])

    def __getitem__(self, key: str) -> Array:
        value = json.loads(self.metadata[key])
        if isinstance(value, dict):
            return np.frombuffer(base64.b64decode(value["float32_base64"]), "<f4").reshape(value["shape"]).astype(float)
        return np.array(value)

    def run(self, *inputs: Array) -> Array:
        """Inputs beyond those that the graph has are ignored."""
        named = zip(self.session.get_inputs(), inputs, strict=False)
        return np.array(self.session.run(None, {port.name: value.astype(np.float32) for port, value in named})[0])

    def broadband_level(self, magnitude_db: Array) -> float:
        return float(magnitude_db[..., slice(*self["broadband_bins"])].mean())


@dataclass
class Measurements:
    responses: Array  # [directions, 2 ears, samples]
    directions: Array  # [directions, 3], unit vectors
    rate: float

    def spectra(self, hertz: Array) -> Array:
        times = np.arange(self.responses.shape[-1]) / self.rate
        return np.array(self.responses @ np.exp(-2j * np.pi * np.outer(times, np.minimum(hertz, self.rate / 2))))

    def nearest(self, directions: Array) -> "Measurements":
        picks = (directions @ self.directions.T).argmax(1)
        return Measurements(self.responses[picks], self.directions[picks], self.rate)


def decibels(values: Array) -> Array:
    return np.array(20 * np.log10(np.maximum(np.abs(values), 1e-10)))


def unit_vectors(degrees: Array) -> Array:
    azimuth, elevation = np.radians(degrees[:, 0]), np.radians(degrees[:, 1])
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], 1)


def angles(a: Array, b: Array) -> Array:
    return np.array(np.arccos(np.clip(a @ b.T, -1, 1)))


def spiral(count: int) -> Array:
    """Evenly spread directions, from the top down."""
    i = np.arange(count)
    return unit_vectors(np.stack([i * 180 * (3 - np.sqrt(5)), np.degrees(np.arcsin(1 - (2 * i + 1) / count))], 1))


def direction_code(order: int, directions: Array) -> Array:
    """Real spherical harmonics in ACN order, of unit variance over the sphere. -> [directions, (order + 1)²]"""
    x, y, z = directions.T
    columns = []
    for n in range(order + 1):
        for m in range(-n, n + 1):
            k = abs(m)
            scale = math.sqrt((2 * n + 1) * (2 - (m == 0)) * math.factorial(n - k) / math.factorial(n + k))
            turn = (x + 1j * y) ** k
            columns.append(scale * np.polynomial.Legendre.basis(n).deriv(k)(z) * (turn.imag if m < 0 else turn.real))
    return np.stack(columns, 1)


def process_weights(known: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """The plain Gaussian process: its weights [wanted, known], variances [wanted], and weights for a constant."""
    k_known, k_cross = (0.3 + 0.7 * np.exp(-angles(rows, known) / 0.35) for rows in (known, wanted))
    inverse = np.linalg.inv(k_known + 1e-6 * np.eye(len(known)))
    weights = k_cross @ inverse
    return weights, np.maximum(1 - (weights * k_cross).sum(1), 0), inverse.sum(0) / inverse.sum()


def minimum_phase(log_magnitudes: Array) -> Array:
    """The complex logarithm with these real parts, on the bins of a real FFT of even length."""
    cepstrum = np.fft.irfft(log_magnitudes)
    size = cepstrum.shape[-1]
    return np.fft.rfft(cepstrum * np.concatenate([[1], np.full(size // 2 - 1, 2), [1], np.zeros(size // 2 - 1)]))


def barycentric(known: Array, wanted: Array, fade: bool = False) -> Array:
    """Weights [wanted, known] by the areas in each direction's Delaunay triangle. Outside the triangles, the nearest
    three count by 1 / angle; with `fade`, for less the farther they are."""
    x, y, z = known.T  # a slight swelling chooses the diagonals of a regular grid
    swollen = known * (1 + 1e-3 * (0.71 * x * y + 0.53 * y * z + 0.89 * x * z + 0.37 * x * x - 0.23 * y * y))[:, None]
    triples = np.array(list(itertools.combinations(range(min(12, len(known))), 3)))
    weights = np.zeros((len(wanted), len(known)))
    for row, direction, away in zip(weights, wanted, angles(wanted, known), strict=True):
        near = np.argsort(away, kind="stable")
        if away[near[0]] < SAME_DIRECTION:
            row[near[0]] = 1
            continue
        corners = near[triples]
        corners = corners[np.abs(np.linalg.det(known[corners])) > 1e-12]
        parts = np.linalg.inv(swollen[corners].transpose(0, 2, 1)) @ direction
        heights = np.where(parts.min(1) > -1e-9, 1 / np.maximum(parts.sum(1), 1e-9), 0)  # the hull's is the greatest
        if not heights.any() or direction[2] < z.min() - 0.02:
            row[near[:3]] = 1 / away[near[:3]]
            row /= row.sum() * (1 + fade * (away[near[0]] / FAR_DIRECTION) ** 2)
            continue
        best = corners[heights.argmax()]
        b, c = known[np.roll(best, -1)], known[np.roll(best, -2)]
        row[best] = np.arctan2(np.abs(np.cross(b, c) @ direction), 1 + (b + c) @ direction + (b * c).sum(1))
        row /= row.sum()
    return weights


def refuse_to_replace(output: str, *inputs: str) -> None:
    if os.path.exists(output) and any(os.path.exists(path) and os.path.samefile(path, output) for path in inputs):
        sys.exit(f"error: {output}: is an input too; choose another name")
