#!/usr/bin/env python3
"""Scores binaural speech against a reference by STOI and wide-band PESQ, each as the mean of the two ears."""

import argparse
import json
import sys

from support import require

require("pesq", "pystoi", "soundfile", "scipy")

import soundfile
from pesq import PesqError, pesq
from pystoi import stoi
from scipy.signal import resample_poly

PESQ_RATE = 16000
PESQ_SECONDS = 15  # its tables overflow on long speech, so that is scored in pieces


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="example: speech_quality.py dsp.wav model.wav")
    parser.add_argument("reference")
    parser.add_argument("estimate")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    try:
        (reference, rate), (estimate, other) = (
            soundfile.read(p, always_2d=True) for p in (options.reference, options.estimate)
        )
        if (rate, reference.shape) != (other, estimate.shape):
            found = f"{reference.shape} at {rate} Hz, and {options.estimate} {estimate.shape} at {other} Hz"
            sys.exit(f"error: {options.reference} has samples and channels {found}; expected the same")
        stois = [stoi(a, b, rate) for a, b in zip(reference.T, estimate.T, strict=True)]
        reference, estimate = (resample_poly(x, PESQ_RATE, rate).T for x in (reference, estimate))
        count = max(-(-reference.shape[1] // (PESQ_SECONDS * PESQ_RATE)), 1)
        size = reference.shape[1] // count
        pieces = [slice(i * size, (i + 1) * size) for i in range(count)]
        pesqs = [pesq(PESQ_RATE, a[p], b[p], "wb") for a, b in zip(reference, estimate, strict=True) for p in pieces]
    except (soundfile.LibsndfileError, PesqError, ValueError) as error:
        sys.exit(f"error: {options.reference} and {options.estimate} cannot be scored: {error}")
    scores = {"stoi": float(sum(stois) / len(stois)), "pesq": float(sum(pesqs) / len(pesqs))}
    print(json.dumps(scores) if options.json else f"STOI {scores['stoi']:.3f}\nPESQ {scores['pesq']:.2f}")


if __name__ == "__main__":
    main()
