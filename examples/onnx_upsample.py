#!/usr/bin/env python3
"""Runs an exported SRGAN in ONNX Runtime: onnx_upsample.py MODEL.onnx SPARSE.sofa OUT.npz

The result holds `levels_db` [1280, 2 ears, bins], with their `directions` and `frequencies_hz`.
"""

import json
import sys

import netCDF4
import numpy as np
import onnxruntime
from numpy.typing import NDArray


def unit_vectors(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    azimuth, elevation = np.radians(degrees[:, 0]), np.radians(degrees[:, 1])
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], 1)


def main(model: str, sparse: str, output: str) -> None:
    session = onnxruntime.InferenceSession(model)
    metadata = session.get_modelmeta().custom_metadata_map
    expected, directions, frequencies = (
        np.array(json.loads(metadata[key])) for key in ("input_directions", "output_directions", "frequencies_hz")
    )
    with netCDF4.Dataset(sparse) as file:
        responses, positions, rate = (np.array(file[v][:]) for v in ("Data.IR", "SourcePosition", "Data.SamplingRate"))

    nearest = (unit_vectors(expected) @ unit_vectors(positions).T).argmax(1)
    held = np.minimum(frequencies, rate[0] / 2)
    spectra = responses[nearest] @ np.exp(-2j * np.pi * np.outer(np.arange(responses.shape[-1]) / rate[0], held))
    known = 20 * np.log10(np.abs(spectra) + 1e-10)
    (magnitude_db,) = session.run(None, {"known_db": known[None].astype(np.float32)})
    np.savez(output, levels_db=magnitude_db[0], directions=directions, frequencies_hz=frequencies)


if __name__ == "__main__":
    main(*sys.argv[1:])
