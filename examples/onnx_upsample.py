#!/usr/bin/env python3
"""Runs an exported upsampler in ONNX Runtime and NumPy: onnx_upsample.py MODEL.onnx SPARSE.sofa OUT.npz [GRID.txt]

The result holds `levels_db` [directions, 2 ears, bins], with their `directions` and `frequencies_hz`. GRID.txt has an
azimuth and an elevation on each line; an SRGAN needs none. The measurements should be at the model's sample rate.
"""

import sys

import netCDF4
import numpy as np
from onnx_models.anygrid import anygrid
from onnx_models.anygrid2 import anygrid2
from onnx_models.common import SAME_DIRECTION, Graph, Measurements, angles, decibels, refuse_to_replace, unit_vectors
from onnx_models.papers import field, pinn, restorer, srgan

MODELS = {model.__name__: model for model in (srgan, restorer, pinn, field, anygrid, anygrid2)}


def main(model: str, measured: str, output: str, grid: str = "") -> None:
    refuse_to_replace(output, model, measured, grid)
    graph = Graph(model)
    with netCDF4.Dataset(measured) as file:
        responses, positions, rate = (np.array(file[v][:]) for v in ("Data.IR", "SourcePosition", "Data.SamplingRate"))
    order = np.argsort(unit_vectors(positions) @ [0.8913, 0.2137, 0.3999])  # Auricle's, whatever the file's
    sparse = Measurements(responses[order], unit_vectors(positions)[order], float(rate[0]))
    directions = np.loadtxt(grid, ndmin=2) if grid else graph["output_directions"]
    magnitude_db = MODELS[graph.metadata["model"]](graph, sparse, unit_vectors(directions))
    wanted, known = np.nonzero(angles(unit_vectors(directions), sparse.directions) < SAME_DIRECTION)
    magnitude_db[wanted] = decibels(sparse.spectra(graph["frequencies_hz"]))[known]
    np.savez(output, levels_db=magnitude_db, directions=directions, frequencies_hz=graph["frequencies_hz"])


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (4, 5) else sys.exit(__doc__)
