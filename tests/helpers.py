"""Runs the programs, and makes SOFA files for them without any of Auricle's code."""

import json
import os
import re
import subprocess
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import onnx
import onnxruntime
from safetensors.numpy import load_file

ROOT = Path(__file__).parent.parent
BUILD = ROOT / os.environ.get("AURICLE_BUILD", "build")
AURICLE = BUILD / "bin/auricle"

TINY = ["data.bins=16", "generator.channels=8", "generator.blocks=1", "discriminator.channels=2", "train.batch_size=2"]


def without_progress(said):
    """Whether a command takes long enough to show its progress depends on the machine."""
    return re.sub(r"(?m)^[a-z ]+ (\d+:\d\d:\d\d so far| *\d+% .* left)\n", "", said)


def run(*words, status=0, **options):
    done = subprocess.run([AURICLE, *map(str, words)], capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == status, done.stderr
    assert "Sanitizer" not in done.stderr and "runtime error" not in done.stderr, done.stderr
    done.stderr = without_progress(done.stderr)
    return done


def run_json(*words):
    return json.loads(run(*words, "--json").stdout)


def train_words(data, out, *settings, config="srgan_20to1280.ini"):
    sets = [word for setting in [*TINY, *settings] for word in ("--set", setting)]
    return ["train", "--config", config, "--data", data, "--out", out, *sets]


SMALL = {
    "restorer": ["restorer.channels=2", "restorer.units=8", "data.bins=32", "data.max_samples=32"],
    "field": ["field.width=16", "field.known=9", "field.points=17", "data.bins=16", "field.layout=cube20"],
    "pinn": ["pinn.steps=5", "pinn.points=40", "pinn.restarts=2", "pinn.highest_hz=7000"],
    "tcn": ["tcn.bases=16", "tcn.channels=8", "tcn.layers=2", "data.poses=2", "data.scenes=8", "data.val_examples=2"],
    "anygrid": ["anygrid.units=8", "anygrid.channels=4", "data.bins=16", "data.layouts=2", "data.max_known=20"],
    "anygrid2": ["anygrid.units=16", "anygrid.channels=16", "anygrid.layers=2", "data.bins=16", "data.layouts=2"],
}


def small_words(config, data, out, *settings):
    """Two epochs of a narrow form of any shipped config."""
    name = config.split("_")[0]
    if name == "srgan":
        return train_words(data, out, "train.epochs=2", *settings, config=config)
    sets = [word for setting in [*SMALL[name], "train.epochs=2", *settings] for word in ("--set", setting)]
    return ["train", "--config", config, "--data", data, "--out", out, *sets]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def tensors(path):
    """The bytes of every array in a checkpoint, but for its texts."""
    found = {}

    def keep(name, item):
        if isinstance(item, h5py.Dataset) and item.dtype == np.float32:
            found[name] = item[()].tobytes()

    with h5py.File(path) as file:
        file.visititems(keep)
    assert found
    return found


def read(path, name="Data.IR"):
    with netCDF4.Dataset(path) as file:
        return np.array(file[name][:])


def grid(step=20):
    rings = [(azimuth, elevation, 1.2) for elevation in range(-45, 90, 15) for azimuth in range(0, 360, step)]
    return np.array([*rings, (0, 90, 1.2)], float)


def unit_vectors(positions):
    azimuth, elevation = np.radians(positions[:, 0]), np.radians(positions[:, 1])
    return np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], 1)


def responses(positions, seed, rate=48000, samples=128):
    """A head of seeded size, with an ITD, a shadow and an echo that moves with elevation."""
    size = np.random.default_rng(seed).uniform(0.85, 1.15)
    x, y, z = unit_vectors(positions).T[:, :, None, None]
    side = y * np.array([1, -1])[:, None]
    f = np.fft.rfftfreq(samples, 1 / rate)
    delay = 8e-4 - 0.5 * size * 0.0875 / 343 * (np.arcsin(side) + side)
    echo = 1 + 0.4 * np.exp(-2j * np.pi * f * size * (1.2e-4 - 4e-5 * z))
    shadow = 10 ** (size * (side + 0.2 * x) * (2 + f / 2500) / 20) / (1 + 1j * f / 9000) ** 2
    return np.fft.irfft(0.1 * shadow * echo * np.exp(-2j * np.pi * f * delay), samples)


def write_sofa(path, positions, data, rate=48000, delay=None, kind="spherical"):
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "SOFA", "SOFAConventions": "SimpleFreeFieldHRIR", "DataType": "FIR"})
        file.setncatts({"License": "CC BY 4.0, Universität", "History": "made for a test"})
        for name, size in zip("MRNCI", (*data.shape, 3, 1), strict=True):
            file.createDimension(name, size)
        file.createVariable("Data.IR", "f8", tuple("MRN"))[:] = data
        file.createVariable("Data.SamplingRate", "f8", ("I",))[:] = rate
        file.createVariable("SourcePosition", "f8", tuple("MC"))[:] = positions
        file["SourcePosition"].Type = kind
        if delay is not None:
            file.createVariable("Data.Delay", "f8", tuple("MR"))[:] = delay
    return path


HOME_DIRECTIONS = np.array(
    [(a, 0, 1.2) for a in range(0, 360, 45)]
    + [(a, 45, 1.2) for a in range(0, 360, 90)]
    + [(0, -30, 1.2), (180, -30, 1.2)],
    float,
)


def write_listener(path, seed, rate=48000, samples=128, step=20):
    return write_sofa(path, grid(step), responses(grid(step), seed, rate, samples), rate)


def write_transfer(path, positions, values, frequencies, convention="GeneralTF"):
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"Conventions": "SOFA", "SOFAConventions": convention, "DataType": "TF"})
        for name, size in zip("MRNC", (*values.shape, 3), strict=True):
            file.createDimension(name, size)
        file.createVariable("N", "f8", ("N",))[:] = frequencies
        file.createVariable("Data.Real", "f8", tuple("MRN"))[:] = values.real
        file.createVariable("Data.Imag", "f8", tuple("MRN"))[:] = values.imag
        file.createVariable("SourcePosition", "f8", tuple("MC"))[:] = positions
    return path


def levels(path):
    return 20 * np.log10(np.abs(np.fft.rfft(read(path))))


def build_plugin(source, folder, *flags):
    """Against the headers in the tree. The program that loads it supplies the library's functions."""
    plugin = folder / f"{source.stem}.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", f"-I{ROOT}", f"-I{ROOT}/include", *flags, source, "-o", plugin], check=True
    )
    return plugin


def assert_onnx_agrees(model, folder, *options):
    """The example has other sizes and values than those with which the graph was traced."""
    run("export", model, *options, "-o", folder / "m.onnx", "--example", folder / "e.safetensors")
    exported = onnx.load(folder / "m.onnx")
    onnx.checker.check_model(exported, full_check=True)
    assert all(node.domain == "" and node.op_type != "BatchNormalization" for node in exported.graph.node)
    assert {"config", "version", "model"} <= {entry.key for entry in exported.metadata_props}
    example = load_file(folder / "e.safetensors")
    expected = example.pop(exported.graph.output[0].name)
    (found,) = onnxruntime.InferenceSession(folder / "m.onnx").run(None, example)
    assert found.shape == expected.shape and np.any(expected)
    assert np.abs(found - expected).max() <= 1e-4 * np.abs(expected).max()


def upsample(source, folder, layout, *how, name="dense.sofa"):
    run("subsample", source, "--layout", layout, "-o", folder / "sparse.sofa")
    run("upsample", folder / "sparse.sofa", *how, "--grid", source, "-o", folder / name)
    return run_json("eval", source, folder / name)


def line_of(slip):
    """Where tests/plugins/slips.c makes it, as a message gives that."""
    lines = (ROOT / "tests/plugins/slips.c").read_text().splitlines()
    (number,) = (i for i, line in enumerate(lines, 1) if line.endswith(f"/* {slip} */"))
    return f"slips.c:{number}: "


def weights(path, group="weights"):
    found = tensors(path).items()
    return {name.partition("/")[2]: np.frombuffer(raw, np.float32) for name, raw in found if name.startswith(group)}
