#!/usr/bin/env python3
"""Runs an exported TCN in ONNX Runtime and NumPy: onnx_render.py MODEL.onnx MONO.wav POSE.txt OUT.wav"""

import sys

import numpy as np
import soundfile
from onnx_models.common import Graph, refuse_to_replace
from onnx_models.tcn import render


def main(model: str, sound: str, poses: str, output: str) -> None:
    refuse_to_replace(output, model, sound, poses)
    graph = Graph(model)
    mono, rate = soundfile.read(sound)
    if mono.ndim != 1 or rate != graph["sample_rate"]:
        sys.exit(f"error: {sound}: expected one channel at {graph['sample_rate']} Hz")
    soundfile.write(output, render(graph, mono, np.loadtxt(poses, ndmin=2)), rate, "FLOAT")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
