#!/usr/bin/env python3
"""Times a plug-in's step inside a real run, and prints a JSON line. compare_speed.py runs it."""

import argparse
import json
import math
import resource
import statistics
import sys
import tempfile
from pathlib import Path

from support import auricle

BATCH = 4
WINDOWS = 10  # the median of their times counts, since a report is drawn in some


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plugin", type=Path)
    parser.add_argument("config", type=Path)
    parser.add_argument("data", type=Path, help="a folder of listeners, of which the first also validates")
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    held_out, *listeners = sorted(options.data.glob("*.sofa"))
    steps_in_epoch = math.ceil(len(listeners) / BATCH)
    window = math.ceil(options.steps / steps_in_epoch / WINDOWS)  # epochs
    epochs = WINDOWS * window + 2
    settings = {"epochs": epochs, "validate_every": epochs, "batch_size": BATCH, "precision": "fp32"}
    words: list[object] = ["--plugin", options.plugin, "--config", options.config, "--val", held_out]
    words += [word for path in listeners for word in ("--data", path)]
    words += [word for key, value in settings.items() for word in ("--set", f"train.{key}={value}")]
    with tempfile.TemporaryDirectory() as folder:
        try:
            auricle("train", *words, "--out", folder, "--device", options.device, "--threads", options.threads)
        except RuntimeError as error:
            sys.exit(f"error: {error}")
        lines = [json.loads(line) for line in Path(folder, "metrics.jsonl").read_text().splitlines()]
    clock = [line["seconds"] for line in lines[:-1:window]]
    seconds = statistics.median(after - before for before, after in zip(clock, clock[1:], strict=False))
    timing = {
        "seconds": seconds / window / steps_in_epoch,
        "peak_memory_bytes": 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss,
        "device": options.device,
        "losses": [next(value for key, value in line.items() if key.startswith("train_")) for line in lines],
    }
    print(json.dumps(timing))


if __name__ == "__main__":
    main()
