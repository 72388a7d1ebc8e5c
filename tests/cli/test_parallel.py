"""Training on several ranks, all on this machine."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import AURICLE, BUILD, ROOT, run, small_words, summary, tensors

pytestmark = pytest.mark.skipif(
    not (shutil.which("mpirun") and (BUILD / "lib/libauricle_mpi.so").exists()), reason="this build has no MPI"
)
SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "ASAN_OPTIONS": "detect_leaks=0",  # MPI's own
}
# A large epsilon keeps Adam from turning the rounding of a gradient near 0 into a whole step.
STEADY = ["optimiser.epsilon=1e-3", "schedule.name=constant", "schedule.warmup=0"]


def start(ranks, *words):
    command = ["mpirun", "-n", ranks, AURICLE, *words, "--threads", 1]
    return subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ | SETTINGS
    )


def finish(ranks, *words):
    with start(ranks, *words) as process:
        printed, said = process.communicate(timeout=300)
    assert process.returncode == 0, said
    return printed


def assert_same_weights(first, second):
    a, b = tensors(first / "last.h5"), tensors(second / "last.h5")
    for name in (name for name in a if name.startswith("weights")):
        np.testing.assert_allclose(np.frombuffer(a[name], "f4"), np.frombuffer(b[name], "f4"), 1e-3, 2e-5, False, name)


@pytest.mark.parametrize(
    "config",
    [
        "restorer data.max_samples=33 optimiser.learning_rate=1e-3 data.mirror=true",
        "srgan_20to1280 data.mirror=true generator.dropout=0.2 generator.every=1",
    ],
)
def test_two_ranks_at_batch_4_match_one_at_batch_8(collection, tmp_path, config):
    name, *settings = config.split()
    run(*small_words(name, collection, tmp_path / "one", *STEADY, *settings, "train.batch_size=8"))
    printed = finish(2, *small_words(name, collection, tmp_path / "two", *STEADY, *settings, "train.batch_size=4"))
    assert printed.count("This model") == 1
    assert_same_weights(tmp_path / "one", tmp_path / "two")


def test_a_dead_rank_ends_the_job_and_any_number_resumes_it(collection, tmp_path):
    def words(folder, batch, epochs):
        settings = [*STEADY, "train.checkpoint_seconds=0", f"train.batch_size={batch}", f"train.epochs={epochs}"]
        return [*small_words("restorer", collection, tmp_path / folder, *settings), "--resume"]

    with start(2, *words("many", 3, 10000)) as process:
        next(line for line in process.stderr if line.startswith("epoch 2 "))
        children = [
            child
            for task in Path(f"/proc/{process.pid}/task").iterdir()
            for child in (task / "children").read_text().split()
        ]
        os.kill(int(children[-1]), signal.SIGKILL)
        process.communicate(timeout=120)
    assert process.returncode != 0
    epochs = len((tmp_path / "many/metrics.jsonl").read_text().splitlines()) + 1
    finish(3, *words("many", 2, epochs))
    run(*words("one", 6, epochs))
    assert summary(tmp_path / "many")["epochs"] == epochs
    assert_same_weights(tmp_path / "one", tmp_path / "many")


def test_a_plugin_with_averaged_weights_trains_on_ranks_as_on_one(attention, collection, tmp_path):
    sets = [word for setting in [*STEADY, "train.epochs=2", "data.bins=8"] for word in ("--set", setting)]
    config = ROOT / "examples/new_model/new_model.ini"
    words = ["train", "--plugin", attention, "--config", config, "--data", collection, *sets]
    run(*words, "--out", tmp_path / "one", "--set", "train.batch_size=8")
    finish(2, *words, "--out", tmp_path / "two")
    assert_same_weights(tmp_path / "one", tmp_path / "two")
