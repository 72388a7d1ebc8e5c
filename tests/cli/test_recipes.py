"""The length of a run, warm starts, averaged weights, and who counts as one listener."""

import json

import numpy as np
import pytest
from helpers import run, small_words, summary, tensors, train_words, write_listener
from safetensors.numpy import load_file


def arrays(path, group):
    return {
        name[len(group) :]: np.frombuffer(raw, "f4") for name, raw in tensors(path).items() if name.startswith(group)
    }


@pytest.mark.parametrize(("batch", "every", "epochs"), [(1, 4, 3), (2, 4, 6), (2, 2, 3)])
def test_a_run_makes_the_generators_updates_whatever_the_batch(collection, tmp_path, batch, every, epochs):
    """Five listeners train, and the generator learns from the first of every few batches in each epoch."""
    run(*train_words(collection, tmp_path, "train.updates=6", f"train.batch_size={batch}", f"generator.every={every}"))
    assert summary(tmp_path)["epochs"] == epochs
    lines = [json.loads(line) for line in (tmp_path / "metrics.jsonl").read_text().splitlines()]
    assert all("generator_loss" in line for line in lines)


def test_explicit_epochs_overrule_the_configs_updates(trained):
    assert summary(trained("srgan_20to1280"))["epochs"] == 2


def test_a_warm_start_takes_exported_weights(trained, collection, tmp_path):
    run("export", trained("field"), "-o", tmp_path / "m.safetensors")
    settings = [f"train.init_from={tmp_path}/m.safetensors", "optimiser.learning_rate=0"]
    run(*small_words("field", collection, tmp_path / "run", *settings))
    given = load_file(tmp_path / "m.safetensors")["layer1/weight"]
    np.testing.assert_array_equal(arrays(tmp_path / "run/last.h5", "weights/")["layer1/weight"], given.ravel())


def test_a_warm_start_compares_shapes_and_not_counts(trained, collection, tmp_path):
    source = trained("field", "field.width=16", "field.latent=8")
    settings = [f"train.init_from={source}", "field.width=8", "field.latent=16"]
    assert "none of its layers" in run(*small_words("field", collection, tmp_path, *settings), status=1).stderr


def test_a_warm_start_at_other_bins_learns_anygrids_prior_again(trained, collection, tmp_path):
    said = run(
        *small_words("anygrid", collection, tmp_path, f"train.init_from={trained('anygrid')}", "data.bins=32")
    ).stderr
    assert "prior/mean" in said
    fresh = arrays(trained("anygrid", "data.bins=32") / "last.h5", "weights/prior/")
    for name, values in arrays(tmp_path / "last.h5", "weights/prior/").items():
        np.testing.assert_allclose(values, fresh[name], atol=0.2, equal_nan=False, err_msg=name)
    assert np.abs(fresh["mean"]).mean() > 1


def test_the_average_of_the_weights_is_what_is_exported(collection, tmp_path):
    """With one update an epoch, it is 0.75 of the first update's weights and 0.25 of the second's."""
    steady = ["schedule.name=constant", "schedule.warmup=0", "optimiser.learning_rate=0.01", "train.batch_size=8"]
    for name, more in (("1", "train.epochs=1"), ("2", "train.epochs=2"), ("ema", "optimiser.ema_decay=0.75")):
        run(*small_words("field", collection, tmp_path / name, *steady, more))
    first, second = (arrays(tmp_path / name / "last.h5", "weights/")["layer1/weight"] for name in "12")
    run("export", tmp_path / "ema/last.h5", "-o", tmp_path / "m.safetensors")
    assert np.abs(first - second).max() > 1e-3
    found = load_file(tmp_path / "m.safetensors")["layer1/weight"].ravel()
    np.testing.assert_allclose(found, 0.75 * first + 0.25 * second, atol=1e-6, equal_nan=False)


def test_a_released_key_sets_its_new_name(collection, tmp_path):
    run(*small_words("anygrid", collection, tmp_path, "data.most_known=7", "schedule.least_factor=0.5"))
    text = (tmp_path / "config.ini").read_text()
    assert "max_known = 7" in text and "min_factor = 0.5" in text


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("hrtf b_nh2", "dtf b_nh2", True),
        ("hrtf b_nh2", "hrtf c_nh2", True),
        ("pp1_HRIRs_measured", "pp96_HRIRs_measured", True),
        ("pp22_HRIRs_measured", "pp88_HRIRs_simulated", True),
        ("anna_hrtf", "anna_dtf", True),
        ("hrtf b_nh2", "hrtf b_nh22", False),
    ],
)
def test_one_persons_files_cannot_be_in_both_sets(tmp_path, first, second, same):
    files = [write_listener(tmp_path / f"{name}.sofa", seed) for seed, name in enumerate((first, second))]
    said = run(*small_words("field", files[0], tmp_path / "run"), "--val", files[1], status=int(same)).stderr
    assert ("the same listener" in said) == same
