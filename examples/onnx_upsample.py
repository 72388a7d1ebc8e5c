#!/usr/bin/env python3
"""Runs an exported upsampler in ONNX Runtime and NumPy: onnx_upsample.py MODEL.onnx SPARSE.sofa OUT.npz [GRID.txt]

It takes the built-in upsamplers, and any plug-in on the stock callbacks. The result holds `levels_db` [directions,
2 ears, bins], with their `directions` and `frequencies_hz`, and `itd_ms` if the model predicts that. GRID.txt has an
azimuth and an elevation on each line; an SRGAN needs none. The measurements should be at the model's sample rate.
"""

import sys
from typing import Any

import netCDF4
import numpy as np
from onnx_models.anygrid import anygrid
from onnx_models.anygrid2 import anygrid2
from onnx_models.common import SAME_DIRECTION, Graph, Measurements, angles, decibels, refuse_to_replace, unit_vectors
from onnx_models.papers import pinn, restorer, srgan
from onnx_models.upsampler import is_stock, stock

MODELS = {model.__name__: model for model in (srgan, restorer, pinn, anygrid, anygrid2)}


def main(model: str, measured: str, output: str, grid: str = "") -> None:
    refuse_to_replace(output, model, measured, grid)
    graph = Graph(model)
    name = graph.metadata["model"]
    if name not in MODELS and not is_stock(graph):
        sys.exit(f"error: {model}: the {name} is no built-in or stock upsampler, so only its author knows its inputs")
    if not grid and "output_directions" not in graph.metadata:
        sys.exit(f"error: {model}: the {name} has no directions of its own; give GRID.txt")
    with netCDF4.Dataset(measured) as file:
        responses, positions, rate = (np.array(file[v][:]) for v in ("Data.IR", "SourcePosition", "Data.SamplingRate"))
    order = np.argsort(unit_vectors(positions) @ [0.8913, 0.2137, 0.3999])  # Auricle's, whatever the file's
    sparse = Measurements(responses[order], unit_vectors(positions)[order], float(rate[0]))
    directions = np.loadtxt(grid, ndmin=2) if grid else graph["output_directions"]
    vectors = unit_vectors(directions)
    result = {"levels_db": MODELS[name](graph, sparse, vectors)} if name in MODELS else stock(graph, sparse, vectors)
    wanted, known = np.nonzero(angles(vectors, sparse.directions) < SAME_DIRECTION)
    result["levels_db"][wanted] = decibels(sparse.spectra(graph["frequencies_hz"]))[known]
    arrays: dict[str, Any] = result | {"directions": directions, "frequencies_hz": graph["frequencies_hz"]}
    np.savez(output, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (4, 5) else sys.exit(__doc__)
