"""The run folder, resuming, the cache and the configs."""

import json
import random
import resource
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from helpers import AURICLE, ROOT, run, summary, tensors, train_words, write_listener

EVENTFUL = [
    "train.epochs=8",
    "data.mirror=true",
    "data.frequency_scaling=0.05",
    "generator.dropout=0.1",
    "schedule.name=cosine",
    "train.checkpoint_seconds=0",
]


def history(folder):
    return [json.loads(line) | {"seconds": 0} for line in (folder / "metrics.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, collection):
    folder = tmp_path_factory.mktemp("undisturbed")
    run(*train_words(collection, folder, *EVENTFUL))
    return folder


def test_the_run_folder(undisturbed):
    names = {path.name for path in undisturbed.glob("[!.]*")}
    events = "events.out.tfevents.auricle"
    assert names == {"config.ini", "metrics.jsonl", "last.h5", "best.h5", "summary.json", "report.html", events}
    result = summary(undisturbed)
    assert [line["epoch"] for line in history(undisturbed)] == list(range(1, 9))
    assert result["val_lsd_db"] == min(line["val_lsd_db"] for line in history(undisturbed))
    assert (result["train_listeners"], result["val_listeners"]) == (5, 1)
    assert {"barycentric", "selection_1", "selection_2", "mean_listener"} <= result["baselines"].keys()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_resumes_to_the_same_bits(collection, undisturbed, tmp_path, how):
    words = [*train_words(collection, tmp_path, *EVENTFUL), "--resume"]
    for epoch in (2, 4):  # an epoch's line is printed just before its checkpoint is written
        with subprocess.Popen([AURICLE, *words], stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stderr if line.startswith("epoch ") and int(line.split()[1]) >= epoch)
            process.send_signal(how)
            process.communicate()
        assert process.returncode == (1 if how == signal.SIGTERM else -how)
    assert "resuming after" in run(*words).stderr
    for name in ("last.h5", "best.h5"):
        assert tensors(tmp_path / name) == tensors(undisturbed / name)
    assert history(tmp_path) == history(undisturbed)
    assert not list(tmp_path.glob("*.unfinished"))


def test_kills_at_random_moments_lose_nothing(collection, tmp_path):
    """With a checkpoint every few milliseconds, many of the kills fall inside a save."""
    settings = [*EVENTFUL, "train.epochs=40", "data.bins=8", "loss.adversarial_weight=0"]
    run(*train_words(collection, tmp_path / "whole", *settings))
    words = [*train_words(collection, tmp_path / "killed", *settings), "--resume"]
    moments = random.Random(0)
    for _ in range(16):
        with subprocess.Popen(
            [AURICLE, *words], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
        ) as process:
            for _ in range(moments.randint(1, 2)):
                next((line for line in process.stderr if line.startswith("epoch ")), None)
            time.sleep(moments.uniform(0, 0.02))
            process.kill()
        assert process.returncode in (0, -signal.SIGKILL)
    run(*words)
    for name in ("last.h5", "best.h5"):
        assert tensors(tmp_path / "killed" / name) == tensors(tmp_path / "whole" / name)


def test_a_loss_that_is_not_finite_keeps_the_last_good_state(collection, tmp_path):
    wild = ["optimiser.learning_rate=10", "optimiser.name=adamw", "optimiser.weight_decay=0.3", "train.epochs=50"]
    said = run(*train_words(collection, tmp_path / "wild", *wild, "generator.every=1"), status=1).stderr
    assert "is not finite" in said and "lower learning rate" in said and not (tmp_path / "wild/summary.json").exists()
    kept = tensors(tmp_path / "wild/best.h5")
    assert all(np.isfinite(np.frombuffer(values, np.float32)).all() for values in kept.values())


def test_a_second_process_is_refused_and_two_share_a_cache(collection, tmp_path):
    def start(name):
        words = train_words(collection, tmp_path / name, "train.epochs=100000", f"data.cache={tmp_path}/cache")
        return subprocess.Popen([AURICLE, *words, "--resume"], stderr=subprocess.PIPE, text=True)

    with start("a") as first, start("b") as second:
        try:
            lines = [next(line for line in p.stderr if line.startswith(("epoch", "warning"))) for p in (first, second)]
            said = run(*train_words(collection, tmp_path / "a"), "--resume", status=1).stderr
        finally:
            first.kill(), second.kill()
    assert "another process" in said and lines[0] == lines[1] and lines[0].startswith("epoch 1 ")


def test_resuming_with_other_data_names_the_file(collection, undisturbed, tmp_path):
    folder = shutil.copytree(collection, tmp_path / "data")
    write_listener(folder / "listener 3.sofa", 50)
    assert (
        "listener 3.sofa has changed" in run(*train_words(folder, undisturbed, *EVENTFUL), "--resume", status=1).stderr
    )


def test_the_written_config_repeats_the_run_on_other_threads(collection, undisturbed, tmp_path):
    run("train", "--config", undisturbed / "config.ini", "--data", collection, "--out", tmp_path, "--threads", 3)
    assert tensors(tmp_path / "last.h5") == tensors(undisturbed / "last.h5")


def test_a_run_is_neither_overwritten_nor_resumed_with_changes(collection, undisturbed):
    before = (undisturbed / "last.h5").read_bytes()
    words = train_words(collection, undisturbed, *EVENTFUL)
    assert "already holds a run" in run(*words, status=1).stderr
    assert (
        "generator.blocks was 1, and is now 2"
        in run(*words, "--resume", "--set", "generator.blocks=2", status=1).stderr
    )
    assert (undisturbed / "last.h5").read_bytes() == before


def test_no_room_on_the_disk_keeps_the_previous_checkpoint(collection, undisturbed, tmp_path):
    folder = shutil.copytree(undisturbed, tmp_path / "run")
    words = [*train_words(collection, folder, *EVENTFUL, "train.epochs=9"), "--resume"]
    said = run(*words, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (150000, 150000))).stderr
    assert ".h5: cannot write" in said
    assert tensors(folder / "last.h5") == tensors(undisturbed / "last.h5")


def test_damaged_and_newer_checkpoints_are_refused(model, listener, tmp_path):
    path = shutil.copy(model / "best.h5", tmp_path)
    words = ["upsample", listener, "--model", path, "-o", tmp_path / "d.sofa"]
    with h5py.File(path, "r+") as file:
        file["weights/generator/head/slope"][0] += 1
    assert "checksum of weights/generator/head/slope" in run(*words, status=1).stderr
    with h5py.File(path, "r+") as file:
        file.attrs.modify("version", 99)
    assert "format version 99" in run(*words, status=1).stderr


def test_a_run_starts_from_the_weights_of_another(collection, undisturbed, tmp_path):
    run(
        *train_words(
            collection,
            tmp_path,
            "train.epochs=1",
            "optimiser.learning_rate=0",
            "srgan.input_directions=80",
            f"train.init_from={undisturbed}",
        )
    )
    name = "weights/generator/doubling1/weight"
    assert tensors(tmp_path / "last.h5")[name] == tensors(undisturbed / "best.h5")[name]


def test_early_stopping(collection, tmp_path):
    run(
        *train_words(
            collection, tmp_path, "optimiser.learning_rate=0", "train.early_stopping=2", config="srgan_20to1280_fast"
        )
    )
    assert (summary(tmp_path)["best_epoch"], summary(tmp_path)["epochs"]) == (1, 3)


def test_the_cache_is_keyed_by_content_and_settings_and_heals(collection, tmp_path):
    def train(data, *settings):
        said = run(
            *train_words(data, tmp_path / "run", "train.epochs=1", f"data.cache={tmp_path}/cache", *settings),
            "--overwrite",
        ).stderr
        return said, summary(tmp_path / "run")["val_lsd_db"], len(list(tmp_path.glob("cache/*")))

    _, score, entries = train(collection)
    assert entries == 8  # the listeners, their spread and the baselines
    next(tmp_path.glob("cache/*")).write_bytes(b"rubbish")
    said, *outcome = train(shutil.copytree(collection, tmp_path / "moved"))
    assert said.count("rebuilding") == 1 and outcome == [score, 8]
    assert train(collection, "data.bins=8")[2] == 16


def test_bad_collections(collection, tmp_path):
    folder = shutil.copytree(collection, tmp_path / "data")
    words = train_words(folder, tmp_path / "run")
    assert "validation set" in run(*words, "--val", collection / "listener 0.sofa", status=1).stderr
    for name in ("one.sofa", "two.SOFA", "._hidden.sofa"):
        (folder / name).write_text("rubbish")
    said = run(*words, status=1).stderr
    assert "2 of 8 files" in said and "one.sofa: is not a SOFA" in said and "two.SOFA" in said
    assert "going on without 2 of 8" in run(*words, "--set", "data.skip_bad=true", "--set", "train.epochs=1").stderr
    write_listener(tmp_path / "saved again.sofa", 0)
    with h5py.File(tmp_path / "saved again.sofa", "r+") as file:
        file.attrs["Comment"] = "other bytes, the same listener"
    said = run(*train_words(collection, tmp_path / "twice"), "--val", tmp_path / "saved again.sofa", status=1).stderr
    assert "the same listener is in the training set" in said


def test_config_errors(collection, tmp_path):
    (tmp_path / "c.ini").write_text("[model]\nname = srgan\n[train]\nepoch = 3\n")
    said = run(*train_words(collection, tmp_path, config=tmp_path / "c.ini"), status=1).stderr
    assert "c.ini:4: unknown key train.epoch; the nearest valid key is train.epochs" in said
    assert (
        "GB to train"
        in run(*train_words(collection, tmp_path, "generator.channels=8192", "generator.blocks=64"), status=1).stderr
    )


@pytest.mark.parametrize("config", sorted(path.name for path in ROOT.glob("configs/srgan*.ini")))
def test_shipped_configs_train(collection, tmp_path, config):
    run(
        *train_words(collection, tmp_path, "train.epochs=1", "train.accumulate=2", "loss.ild=broadband", config=config),
        cwd=tmp_path,
    )
    assert 0 < summary(tmp_path)["val_lsd_db"] < 100
