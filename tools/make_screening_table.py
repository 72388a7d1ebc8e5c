#!/usr/bin/env python3
"""Writes measure/mean_levels.f32 from the shipped weights: make_screening_table.py [OUT.f32]

The table has a row for each of the mean listener's cells: the left ear's level in four bands, in dB, and the ITD in ms.
It is built into the library, so that screening needs no weights. Run this whenever the weights change.
"""

import json
import struct
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BAND_EDGES_HZ = (400, 1500, 4000, 8000, 16000)  # as in measure/screen.c
BIN_HZ = 187.5


def rows_of(weights: bytes, name: str) -> list[tuple[float, ...]]:
    (length,) = struct.unpack_from("<Q", weights)
    entry = json.loads(weights[8 : 8 + length])[name]
    first, end = (8 + length + offset for offset in entry["data_offsets"])
    return list(struct.iter_unpack(f"<{entry['shape'][1]}f", weights[first:end]))


def main() -> None:
    weights = (ROOT / "weights/anygrid.safetensors").read_bytes()
    edges = [int(hertz / BIN_HZ) for hertz in BAND_EDGES_HZ]
    table = b""
    for mean, timing in zip(rows_of(weights, "prior/mean"), rows_of(weights, "prior/timing"), strict=True):
        levels = [sum(mean[first:end]) / (end - first) for first, end in zip(edges, edges[1:], strict=False)]
        table += struct.pack("<5f", *levels, timing[0])
    Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "measure/mean_levels.f32").write_bytes(table)


if __name__ == "__main__":
    main()
