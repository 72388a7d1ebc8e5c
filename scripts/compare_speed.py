#!/usr/bin/env python3
"""Times each model's training step in Auricle and in PyTorch, in turn, on the same shapes, threads and precision.

PyTorch is installed into the user's cache unless this Python has it. Each timing is a process of its own, so that
its peak memory is its own. PyTorch's figures are those of its faster mode: eager, or torch.compile; for the
PINN also with its networks grouped by width. Inference is timed against ONNX Runtime, on Auricle's own export.

Two workloads are models in Python, timed inside a real run on sample listeners. python_attention is set beside the same
model in C, and python_model beside eager PyTorch.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from support import HERE, auricle, find_auricle, python_with

WORKLOADS = ["srgan", "srgan_bf16", "restorer", "pinn", "tcn", "anygrid", "srgan_inference", "anygrid_inference"]
WORKLOADS += ["python_attention", "python_model"]
EXAMPLES = HERE.parent / "examples"
# One listener in ONNX Runtime, as so many passes of so many items. The fastest way counts.
BATCHINGS = {"srgan_inference": [(1, 1)], "anygrid_inference": [(80, 32), (20, 128), (1, 2560)]}
Timing = dict[str, Any]


def has_bfloat16(device: str) -> bool:
    cpus = Path("/proc/cpuinfo")
    return device.startswith("cuda") or (cpus.exists() and "avx512_bf16" in cpus.read_text())


def measure(command: list[str]) -> Timing:
    done = subprocess.run(command, capture_output=True, text=True, cwd=HERE)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    timing: Timing = json.loads(done.stdout.splitlines()[-1])
    return timing


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    fields = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return f"{fields.get('model name', 'unknown')}, family {fields.get('cpu family')}, model {fields.get('model')}"


def pytorch_commands(name: str, flags: list[str], compiles: bool) -> dict[str, list[str]]:
    twin = [python_with("torch", "numpy"), "-m", "twins.timing"]
    forms = {"": name} | ({", grouped": "pinn_grouped"} if name == "pinn" else {})
    modes: dict[str, list[str]] = {"eager": []} | ({"compile": ["--compile"]} if compiles else {})
    return {mode + form: [*twin, forms[form], *flags, *modes[mode]] for form in forms for mode in modes}


def onnx_commands(name: str, threads: int, folder: str) -> dict[str, list[str]]:
    graph = f"{folder}/graph.onnx"
    auricle("bench", "--workload", name, "-o", graph)
    runner = [python_with("onnxruntime", "numpy"), "-m", "twins.onnx_timing", graph, f"--threads={threads}"]
    return {f"onnx, batch {size}": [*runner, f"--passes={n}", f"--batch={size}"] for n, size in BATCHINGS[name]}


def build_c_twin(folder: str) -> str:
    """Against the clone's headers, or else the installation's."""
    library = f"{folder}/new_model.so"
    root = HERE.parent if (HERE.parent / "models").is_dir() else HERE / "../../../include/auricle"
    flags = subprocess.run(["pkg-config", "--cflags", "libcjson"], capture_output=True, text=True).stdout.split()
    includes = [f"-I{path}" for path in (root, root / "include", root / "..")]
    command = ["cc", "-O2", "-fPIC", "-shared", *includes, *flags, EXAMPLES / "new_model/new_model.c", "-o", library]
    if subprocess.run(list(map(str, command))).returncode:
        raise RuntimeError("examples/new_model does not compile")
    return library


def python_commands(name: str, common: list[str], folder: str) -> dict[str, list[str]]:
    os.environ.setdefault("AURICLE_PYTHON", python_with("numpy"))
    listeners = Path(folder, "listeners")
    if not listeners.exists():
        auricle("sample", "--count", 17, "-o", listeners)

    def timing(plugin: Path | str, config: str, steps: int) -> list[str]:
        words = [HERE / "time_plugin.py", plugin, EXAMPLES / config, listeners, "--steps", steps, *common]
        return [sys.executable, *map(str, words)]

    if name == "python_model":
        ours = timing(EXAMPLES / "python_model/model.py", "python_model/model.ini", 160)
        return {"auricle": ours} | pytorch_commands(name, common, False)
    plugins = {"auricle": EXAMPLES / "new_model/new_model.py", "C": Path(build_c_twin(folder))}
    return {side: timing(plugin, "new_model/new_model.ini", 1200) for side, plugin in plugins.items()}


def compare(workload: str, options: argparse.Namespace, folder: str) -> Timing:
    name, bfloat16 = workload.removesuffix("_bf16"), workload.endswith("_bf16")
    skipped = {"workload": workload, "speedup": None, "memory_ratio": None}
    if bfloat16 and not has_bfloat16(options.device):
        return skipped | {"skipped": "the CPU has no bfloat16"}
    if name in BATCHINGS and options.device.startswith("cuda"):
        return skipped | {"skipped": "ONNX Runtime is timed on the CPU only"}
    common = ["--device", options.device, "--threads", str(options.threads)]
    ours = [find_auricle(), "bench", "--workload", name, "--json", *common]
    commands = {"auricle": ours + ["--set", f"train.precision={'bf16' if bfloat16 else 'fp32'}"]}
    if name.startswith("python_"):
        commands = python_commands(name, common, folder)
    elif name in BATCHINGS:
        commands |= onnx_commands(name, options.threads, folder)
    else:
        commands |= pytorch_commands(name, common + ["--bfloat16"] * bfloat16, not options.no_compile)
    runs: dict[str, list[Timing]] = {side: [] for side in commands}
    for turn in range(options.rounds):
        for side, command in commands.items():
            print(f"{workload}: {side}, round {turn + 1} of {options.rounds}", file=sys.stderr)
            runs[side].append(measure(command))
    seconds = {side: statistics.median(run["seconds"] for run in timings) for side, timings in runs.items()}
    # The least, since a first round of torch.compile also holds the compiler's work.
    memory = {side: min(run["peak_memory_bytes"] for run in timings) for side, timings in runs.items()}
    peer = min((side for side in commands if side != "auricle"), key=lambda side: seconds[side])
    agreement = {}
    if peer == "C":
        pairs = zip(runs["auricle"][0]["losses"], runs[peer][0]["losses"], strict=True)
        agreement = {"largest_relative_difference_of_losses": max(abs(ours / theirs - 1) for ours, theirs in pairs)}
    return agreement | {
        "workload": workload,
        "speedup": seconds[peer] / seconds["auricle"],
        "memory_ratio": memory["auricle"] / memory[peer],
        "pytorch_mode": peer,
        "pytorch_version": runs[peer][0].get("torch"),
        "device": runs["auricle"][0]["device"],
        "processor": processor(),
        "threads": options.threads,
        "seconds": seconds,
        "peak_memory_bytes": memory,
    }


def print_table(results: dict[str, Timing]) -> None:
    print(processor())
    print(f"{'workload':18}{'Auricle':>12}{'peer':>12}  {'its mode':18}{'speed-up':>9}{'memory':>9}")
    for name, r in results.items():
        if "skipped" in r:
            print(f"{name:18}skipped: {r['skipped']}")
            continue
        mode = r["pytorch_mode"]
        times = "".join(f"{1e3 * r['seconds'][side]:9.1f} ms" for side in ("auricle", mode))
        print(f"{name:18}{times}  {mode:18}{r['speedup']:8.2f}x{r['memory_ratio']:9.2f}")
        if mode == "C":
            print(
                f"{'':18}their losses differ by at most {r['largest_relative_difference_of_losses']:.1e} of their size"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="example: scripts/compare_speed.py --only pinn")
    parser.add_argument("--json", action="store_true", help="print one object for each workload, by name")
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--rounds", type=int, default=3, help="turns that each side takes")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--no-compile", action="store_true", help="leave out torch.compile, which takes minutes")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be 1 or more")
    try:
        with tempfile.TemporaryDirectory() as folder:
            results = {workload: compare(workload, options, folder) for workload in options.only}
    except RuntimeError as error:
        sys.exit(f"error: {error}")
    if options.json:
        print(json.dumps(results, indent=1))
    else:
        print_table(results)


if __name__ == "__main__":
    main()
