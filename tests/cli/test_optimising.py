"""Parameter groups, SGD, frozen layers, folds, the listener's index and TensorBoard's events."""

import json
import re

import h5py
import numpy as np
import pytest
from helpers import ROOT, build_plugin, run, run_json, tensors, train_words, weights
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data


@pytest.fixture
def first_weights(train_slip, tmp_path):
    train_slip("", "optimiser.learning_rate=0", out="still")
    return weights(tmp_path / "still/last.h5")


def test_each_group_moves_at_its_own_rate_and_resumes(train_slip, first_weights, tmp_path):
    """Adam's first step is its rate."""
    train_slip("groups")
    steps = {name: np.abs(w - first_weights[name]).max() for name, w in weights(tmp_path / "run/last.h5").items()}
    rates = {
        "embedding/weight": 1,
        "embedding/bias": 1,
        "head/weight": 2,
        "head/bias": 0,
        "norm/weight": 3,
        "norm/bias": 3,
    }
    assert steps == pytest.approx({name: 0.01 * rate for name, rate in rates.items()}, rel=1e-3)
    train_slip("groups", "train.epochs=4", options=["--resume"])
    train_slip("groups", "train.epochs=4", out="whole")
    assert tensors(tmp_path / "run/last.h5") == tensors(tmp_path / "whole/last.h5")


def test_sgd_steps_along_the_clipped_gradient(train_slip, first_weights, slips, tmp_path):
    train_slip("", "optimiser.name=sgd", "optimiser.clip=0.1")
    moved = np.concatenate([w - first_weights[name] for name, w in weights(tmp_path / "run/last.h5").items()])
    assert np.linalg.norm(moved) == pytest.approx(0.01 * 0.1, rel=1e-2)
    assert run_json("inspect", tmp_path / "run", "--plugin", slips)["resumable"]
    assert not run_json("inspect", tmp_path / "run/best.h5", "--plugin", slips)["resumable"]


def test_frozen_parameters_keep_their_bits(train_slip, first_weights, tmp_path):
    settings = ["train.freeze=embedding, norm/bias", "optimiser.ema_decay=0.7", "optimiser.weight_decay=0.1"]
    assert "these parameters" not in train_slip("", *settings, "train.epochs=3").stderr
    train_slip("", *settings, "train.epochs=5", options=["--resume"])
    kept = {name for name, w in weights(tmp_path / "run/best.h5").items() if (w == first_weights[name]).all()}
    assert kept == {"embedding/weight", "embedding/bias", "norm/bias"}
    assert "the nearest is head/weight" in train_slip("", "train.freeze=haed", out="a", status=1).stderr
    assert "every parameter" in train_slip("", "train.freeze=e n h", out="b", status=1).stderr


@pytest.mark.parametrize("network", ["generator", "discriminator"])
def test_either_half_of_a_gan_can_be_frozen(collection, tmp_path, network):
    for out, epochs in (("a", 1), ("b", 2)):
        run(*train_words(collection, tmp_path / out, f"train.freeze={network}/", f"train.epochs={epochs}"))
    a, b = weights(tmp_path / "a/last.h5"), weights(tmp_path / "b/last.h5")
    moved = {name.split("/")[0] for name in a if name.endswith("/weight") and (a[name] != b[name]).any()}
    assert moved == {"generator", "discriminator"} - {network}


def test_a_plugins_older_key_of_the_same_name_stays_its_own(train_slip, tmp_path):
    plugin = build_plugin(ROOT / "tests/plugins/slips.c", tmp_path, "-DOWN_FREEZE_KEY")
    assert "frozen" not in train_slip("", "train.freeze=false", plugin=plugin).stderr


def test_folds_hold_each_listener_out_once(train_slip, collection, listener, tmp_path):
    held_out = []
    for fold in range(1, 5):
        train_slip("", "data.folds=4", f"data.fold={fold}", out=f"fold{fold}")
        with h5py.File(tmp_path / f"fold{fold}/last.h5") as file:
            held_out.append(re.findall(r"(?m)^v\w+ (.*)", file["run/files"][()].tobytes().decode()))
    assert sorted(sum(held_out, [])) == sorted(path.name for path in collection.iterdir())
    assert sorted(map(len, held_out)) == [1, 1, 2, 2]
    for settings, options, words in (
        (["data.folds=7"], [], "only 6 listeners"),
        (["data.folds=3", "data.fold=4"], [], "data.fold"),
        (["data.fold=2"], [], "data.folds"),
        (["data.folds=3"], ["--val", listener], "--val"),
    ):
        assert words in train_slip("", *settings, options=options, status=1).stderr


def test_a_model_learns_which_listener_it_sees(train_slip, tmp_path):
    """The first row stands for a listener from outside the training set, and there are five in it."""
    train_slip("listeners")
    rows = weights(tmp_path / "run/last.h5")["table"].reshape(-1, 16)
    assert list(np.flatnonzero(rows.any(1))) == [1, 2, 3, 4, 5]


def test_tensorboard_reads_the_scalars_and_the_config(train_slip, tmp_path):
    train_slip("", "train.epochs=2")
    train_slip("", "train.epochs=5", "train.validate_every=2", options=["--resume"])
    events = EventAccumulator(str(tmp_path / "run")).Reload()
    lines = [json.loads(line) for line in (tmp_path / "run/metrics.jsonl").read_text().splitlines()]
    assert set(events.Tags()["scalars"]) == {"val_lsd_db", "train_loss", "learning_rate"}
    for tag in events.Tags()["scalars"]:
        expected = {line["epoch"]: line[tag] for line in lines if tag in line}
        assert [event.step for event in events.Scalars(tag)] == list(expected)
        assert [event.value for event in events.Scalars(tag)] == pytest.approx(list(expected.values()))
    assert b"train.epochs = 5" in events.Tensors("config")[0].tensor_proto.string_val[0]
    (content,) = events.PluginTagToContent("hparams").values()
    settings = parse_session_start_info_plugin_data(content).hparams
    assert (settings["optimiser.learning_rate"].number_value, settings["model.name"].string_value) == (0.01, "slips")
