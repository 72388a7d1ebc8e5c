"""Times one twin at the sizes of `auricle bench --workload`, and prints a JSON line. Run by compare_speed.py."""

import argparse
import json
import math
import resource
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from twins import anygrid, srgan, tcn
from twins.common import Twin
from twins.pinn import GroupedPinn, Pinn
from twins.ranf import RanfStep
from twins.restorer import Restorer


def make(name: str, shape: tuple[int, ...]) -> Tensor:
    if name.endswith(("scale", "scales", "running", "gain")):
        return torch.ones(shape)
    if name.endswith("slope"):
        return torch.full(shape, 0.25)
    fan_in = 15 if name == "pinn/weights" else math.prod(shape[-3:] if len(shape) == 5 else shape[1:] or shape)
    return torch.empty(shape).uniform_(-1, 1).div_(math.sqrt(fan_in))


def prepare(workload: str) -> tuple[Twin | RanfStep, Callable[[], object]]:
    if workload == "python_model":
        update = RanfStep()
        return update, update
    if workload == "srgan":
        gan = srgan.Srgan(srgan.Sizes(128, 512, 8, 64, 1e-3, 1e-3, 2e-4, 1.5e-6, (7.4, 0.6), (7.0, 0.75)), make)
        cubes = torch.rand(5, 8, 16, 16, 256) + 0.5
        return gan, lambda: [gan.update(cubes, step == 0) for step in range(4)]
    twin: Twin
    shapes: list[tuple[int, ...]]
    if workload == "restorer":
        twin, shapes = Restorer(make), [(8, 2, 256), (8, 2, 256)]
    elif workload in ("pinn", "pinn_grouped"):
        widths = (5, 6, 7, 9, 11, 13, 15)
        plan = torch.tensor([[widths[n // 4], n % 2, 1, (38 * (n // 4 + 1)) ** -2] for n in range(28)])
        twin, shapes = (Pinn if workload == "pinn" else GroupedPinn)(make, plan), [(2, 5, 630), (28, 630)]
    elif workload == "anygrid":
        twin = anygrid.Anygrid(make, anygrid.Sizes(), muon=True)
        shapes = [(240, 128, 16), (240, 8, 256), (240, 8, 14), (240, 44), (240, 256)]
    else:
        twin, shapes = tcn.Tcn(make, tcn.Sizes()), [(4, 8000, 1), (4, 20, 11), (4, 8000, 2)]
    inputs = [0.1 * torch.rand(shape) for shape in shapes]
    return twin, lambda: twin.step(*inputs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--compile", action="store_true")
    parser.add_argument("--bfloat16", action="store_true")
    options = parser.parse_args()
    device = torch.device(options.device.replace("auto", "cpu"))
    torch.set_num_threads(options.threads)
    torch.set_flush_denormal(True)
    torch.set_default_device(device if device.type == "cuda" else None)
    torch.backends.cudnn.allow_tf32 = False
    torch.backends.cudnn.benchmark = True
    twin, step = prepare(options.workload)

    def timed() -> float:
        start = time.perf_counter()
        with torch.autocast(device.type, torch.bfloat16, enabled=options.bfloat16):
            step()
        if device.type == "cuda":
            torch.cuda.synchronize()
        return time.perf_counter() - start

    timed()
    if options.compile:
        twin.compile()
        timed()
        Path("/proc/self/clear_refs").write_text("5")  # the compiler's own peak is not the step's
    seconds: list[float] = []
    while len(seconds) < (2 if options.workload == "srgan" else 7) or sum(seconds) < 3:
        seconds.append(timed())
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak = torch.cuda.max_memory_reserved() if device.type == "cuda" else peak
    print(
        json.dumps({"seconds": statistics.median_low(seconds), "peak_memory_bytes": peak, "torch": torch.__version__})
    )


if __name__ == "__main__":
    main()
