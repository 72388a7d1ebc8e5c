"""The programs with the harness as their plug-in, sound or with a planted fault, and with the real one and no GPU."""

import os
import subprocess

import numpy as np
import pytest
from helpers import BUILD, ROOT, read, run, summary, train_words

CONFIG = ROOT / "configs/srgan_20to1280_fast.ini"


def harness(*words, variant="sound", **settings):
    env = os.environ | {f"AU_HARNESS_{name.upper()}": str(value) for name, value in settings.items()}
    program = BUILD / "harness" / variant / "bin/auricle"
    return subprocess.run([program, *map(str, words)], capture_output=True, text=True, env=env, timeout=600)


@pytest.mark.parametrize(
    ("fault", "sign"),
    [
        ("barrier", "differs from the reference"),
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
            config=CONFIG,
        )

    run(*words("cpu", 3), "--device", "cpu")
    run(*words("mixed", 1), "--device", "cpu")
    done = harness(*words("mixed", 2), "--resume", cudnn=0)
    assert done.returncode == 0 and "using cuda:0 (host harness, not a GPU), the first GPU" in done.stderr, done.stderr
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
        ("cuda", {"major": 6}, "compute capability 6.0"),
    ],
)
def test_an_unusable_gpu_is_an_error_with_its_reason(device, settings, reason):
    done = harness("selftest", "--device", device, **settings)
    assert done.returncode == 1 and reason in done.stderr and not done.stdout


def test_the_real_build_with_no_gpu_never_falls_back_unasked(model, listener, tmp_path):
    words = ["upsample", listener, "--model", model, "--grid", "lap3", "-o", tmp_path / "d.sofa"]
    reason = run(*words, "--device", "cuda", status=1).stderr.removeprefix("error: cuda: ")
    assert not (tmp_path / "d.sofa").exists()
    assert f"using the CPU, since {reason}" in run(*words).stderr
