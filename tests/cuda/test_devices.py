"""The programs with the harness as their plug-in, sound or with a planted fault, and with the real one and no GPU."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import BUILD, ROOT, read, run, small_words, summary, train_words

CONFIG = ROOT / "configs/srgan_20to1280_fast.ini"


def harness(*words, variant="sound", **settings):
    env = os.environ | {f"AU_HARNESS_{name.upper()}": str(value) for name, value in settings.items()}
    program = BUILD / "harness" / variant / "bin/auricle"
    return subprocess.run([program, *map(str, words)], capture_output=True, text=True, env=env, timeout=600)


@pytest.mark.parametrize(
    ("fault", "sign"),
    [
        ("barrier", "differs from the reference"),
        ("dependence", "differs from the reference"),
        ("leading", "cublasGemmStridedBatchedEx failed|outside its block"),
        ("bounds", "AddressSanitizer: use-after-poison"),
        ("host_pointer", "pointer to host memory"),
    ],
)
def test_a_planted_fault_stops_training_before_it_starts(collection, tmp_path, fault, sign):
    done = harness(*train_words(collection, tmp_path / "run", config=CONFIG), "--device", "cuda", variant=fault)
    assert done.returncode != 0 and any(words in done.stderr for words in sign.split("|")), done.stderr
    assert not (tmp_path / "run").exists()


def test_checkpoints_move_between_devices(collection, listener, tmp_path):
    def words(folder, epochs):
        return train_words(
            collection,
            tmp_path / folder,
            "schedule.name=constant",
            "schedule.warmup=0",
            f"train.epochs={epochs}",
            "train.precision=fp32",
            config=CONFIG,
        )

    run(*words("cpu", 3), "--device", "cpu")
    run(*words("mixed", 1), "--device", "cpu")
    done = harness(*words("mixed", 2), "--resume", cudnn=0)
    assert done.returncode == 0 and "using cuda:0 (host harness, not a GPU), the first GPU" in done.stderr, done.stderr
    assert done.stderr.count("cuDNN does not start") == 1
    run(*words("mixed", 3), "--resume", "--device", "cpu")
    assert summary(tmp_path / "mixed")["val_lsd_db"] == pytest.approx(summary(tmp_path / "cpu")["val_lsd_db"], rel=1e-3)
    for device in ("cpu", "cuda"):
        done = harness(
            "upsample",
            listener,
            "--model",
            tmp_path / "mixed",
            "--grid",
            "lap5",
            "--device",
            device,
            "-o",
            tmp_path / f"{device}.sofa",
        )
        assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(read(tmp_path / "cuda.sofa"), read(tmp_path / "cpu.sofa"), atol=1e-5, equal_nan=False)


def test_running_out_of_memory_names_the_size_and_the_way_out(collection, tmp_path):
    done = harness(
        *train_words(collection, tmp_path, "data.bins=512", config=CONFIG), "--device", "cuda", bytes=8000000
    )
    assert done.returncode == 1 and "could not allocate 10.5 MB" in done.stderr and "train.accumulate" in done.stderr


@pytest.mark.parametrize(
    ("device", "settings", "reason"),
    [
        ("cuda", {"gpus": 0}, "there is no GPU"),
        ("cuda:2", {"gpus": 2}, "this machine has 2"),
        ("cuda", {"major": 5}, "compute capability 5.0"),
    ],
)
def test_an_unusable_gpu_is_an_error_with_its_reason(device, settings, reason):
    done = harness("selftest", "--device", device, **settings)
    assert done.returncode == 1 and reason in done.stderr and not done.stdout


@pytest.mark.skipif(Path("/proc/driver/nvidia").exists(), reason="this machine has NVIDIA's driver")
def test_with_no_driver_auto_is_silent_and_loads_nothing_and_cuda_fails(listener, tmp_path):
    words = ["upsample", listener, "--grid", "lap3", "-o", tmp_path / "d.sofa"]
    assert "no usable NVIDIA driver" in run(*words, "--device", "cuda", status=1).stderr
    assert not (tmp_path / "d.sofa").exists()
    said = run(*words, env=os.environ | {"LD_DEBUG": "files"}).stderr
    assert "libnetcdf" in said and not re.search("libcublas|libauricle_cuda|NVIDIA|using the CPU", said)


def test_a_gpu_that_fails_its_check_gives_way_to_the_cpu_in_inference(listener, tmp_path):
    words = ["upsample", listener, "--grid", "lap3", "-o", tmp_path / "d.sofa"]
    done = harness(*words, "--device", "cuda", variant="barrier")
    assert done.returncode == 1 and "failed its check" in done.stderr and not (tmp_path / "d.sofa").exists()
    done = harness(*words, variant="barrier")
    assert done.returncode == 0 and "using the CPU, since the GPU failed its check" in done.stderr


def test_a_wrong_or_refusing_cudnn_gives_way(trained, listener, tmp_path):
    words = ["upsample", listener, "--model", trained("srgan_20to1280", "generator.channels=3"), "--grid", "cube5"]
    run(*words, "-o", tmp_path / "cpu.sofa")
    for machine, warns in (({"strides": 0}, False), ({"wrong": 12}, True)):
        done = harness(*words, "--device", "cuda", "-o", tmp_path / "gpu.sofa", **machine)
        assert done.returncode == 0 and ("to 12 channels differs from cuBLAS's" in done.stderr) == warns, done.stderr
        np.testing.assert_allclose(read(tmp_path / "gpu.sofa"), read(tmp_path / "cpu.sofa"), atol=1e-4, equal_nan=False)


def test_tf32_is_the_default_where_the_card_has_it(collection, tmp_path):
    def loss(name, *settings, **machine):
        done = harness(*small_words("field", collection, tmp_path / name, "train.epochs=1", *settings), **machine)
        assert done.returncode == 0, done.stderr
        return json.loads((tmp_path / name / "metrics.jsonl").read_text())["val_lsd_db"]

    assert loss("old", major=6) == loss("exact", "train.precision=fp32") != loss("default")


def test_merged_passes_and_batches_made_ahead_train_as_the_cpu_does(collection, listener, tmp_path):
    for config, data, more in (
        ("tcn", listener, ["train.batch_size=2", "train.accumulate=4"]),
        ("anygrid2", collection, ["train.batch_size=3", "data.targets=1", "data.layouts=3"]),
    ):
        settings = [*more, "train.epochs=1", "train.precision=fp32"]
        run(*small_words(config, data, tmp_path / f"{config}_cpu", *settings))
        done = harness(*small_words(config, data, tmp_path / config, *settings), "--device", "cuda")
        assert done.returncode == 0 and ("room for 4 passes" in done.stderr) == (config == "tcn"), done.stderr
        found, expected = (
            json.loads((tmp_path / name / "metrics.jsonl").read_text()) for name in (config, f"{config}_cpu")
        )
        assert found["train_loss"] == pytest.approx(expected["train_loss"], rel=1e-4)


def test_a_step_stays_within_its_launches():
    done = subprocess.run([BUILD / "harness/sound/bin/counts", "023"], capture_output=True, text=True, check=True)
    rows = [line.split("|") for line in done.stdout.splitlines()[2:]]
    assert [int(row[4]) <= limit for row, limit in zip(rows, (1200, 250, 3000), strict=True)] == [True] * 3, rows
    assert all(int(row[8]) == 0 for row in rows)


def test_a_model_in_python_and_a_loop_of_ones_own_run_on_the_harness(collection, tmp_path):
    """Python is not built with ASan, so that is loaded first."""
    shutil.copytree(BUILD / "harness/sound/lib", tmp_path / "lib", symlinks=True)
    shutil.copy(BUILD / "lib/libauricle.so.0", tmp_path / "lib")
    code = f"""
import auricle, auricle.nn as nn, pytest
auricle.load_plugin("{ROOT}/examples/python_model/model.py")
sizes = {{"data.bins": 16, "ranf.channels": 8, "ranf.memory": 6, "ranf.wanted": 8, "train.epochs": 2}}
def scores(device):
    done = auricle.train("{ROOT}/examples/python_model/model.ini", "{collection}", set=sizes, device=device, out=device)
    nn.manual_seed(0)
    layer = nn.Linear(3, 2).to(device)
    optimiser = nn.optim.Adam(layer.parameters(), 0.1)
    for _ in range(3):
        layer(nn.ones(4, 3, device=device))[1:].square().mean().backward()
        optimiser.step()
    return [done.metrics[-1]["train_loss"], done.summary["val_lsd_db"], *layer.bias.tolist()]
assert scores("cuda") == pytest.approx(scores("cpu"), rel=2e-3)
"""
    preloaded = [
        subprocess.check_output(["cc", f"-print-file-name=lib{name}.so"], text=True).strip()
        for name in ("asan", "stdc++")
    ]
    env = os.environ | {"AURICLE_PREFIX": tmp_path, "PYTHONPATH": ROOT / "python", "LD_LIBRARY_PATH": tmp_path / "lib"}
    env |= {"LD_PRELOAD": " ".join(preloaded), "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0 and "on cuda" in done.stderr, done.stderr[-3000:]
