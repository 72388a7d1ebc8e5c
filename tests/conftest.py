import os
from pathlib import Path

import pytest
from helpers import ROOT, build_plugin, run, small_words, train_words, write_listener


@pytest.fixture(scope="session", autouse=True)
def private_environment(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # the bit-for-bit tests are of the CPU
    os.environ["OMP_WAIT_POLICY"] = "passive"


@pytest.fixture(scope="session")
def measured():
    folder = os.environ.get("AURICLE_TEST_DATA")
    if not folder or not Path(folder, "ari").is_dir():
        pytest.skip("AURICLE_TEST_DATA does not name a folder of measured listeners")
    return Path(folder)


@pytest.fixture(scope="session")
def collection(tmp_path_factory):
    """Six listeners of mixed grids, rates and lengths."""
    folder = tmp_path_factory.mktemp("my listeners é")
    for seed in range(6):
        rate, samples = [(48000, 128), (44100, 101), (96000, 256)][seed % 3]
        write_listener(folder / f"listener {seed}.sofa", seed, rate, samples, step=20 + 10 * (seed % 2))
    return folder


@pytest.fixture(scope="session")
def listener(tmp_path_factory):
    return write_listener(tmp_path_factory.mktemp("listener") / "unseen.sofa", 99)


@pytest.fixture(scope="session")
def model(tmp_path_factory, collection):
    folder = tmp_path_factory.mktemp("model")
    run(*train_words(collection, folder, "train.epochs=3", "data.bins=64", config="srgan_20to1280_fast"))
    return folder


@pytest.fixture(scope="session")
def trained(tmp_path_factory, collection, listener):
    """Gives the run of a shipped config, narrowed, training it on first use."""
    runs = {}

    def get(config, *settings):
        if (config, settings) not in runs:
            folder = runs[config, settings] = tmp_path_factory.mktemp(config)
            run(*small_words(config, listener if config.startswith(("pinn", "tcn")) else collection, folder, *settings))
        return runs[config, settings]

    return get


@pytest.fixture(scope="session")
def attention(tmp_path_factory):
    return build_plugin(ROOT / "examples/new_model/new_model.c", tmp_path_factory.mktemp("plugin"))


@pytest.fixture(scope="session")
def slips(tmp_path_factory):
    return build_plugin(ROOT / "tests/plugins/slips.c", tmp_path_factory.mktemp("slips"))


@pytest.fixture
def train_slip(slips, collection, tmp_path):
    """Trains that plug-in with one slip, into tmp_path/run unless another folder is named."""

    def train(slip, *settings, status=0, out="run", options=(), plugin=slips):
        config = tmp_path / "slips.ini"
        config.write_text("[model]\nname = slips\n[train]\nepochs = 1\n[optimiser]\nlearning_rate = 0.01\n")
        sets = [word for setting in [f"slips.slip={slip}", *settings] for word in ("--set", setting)]
        words = ["--config", config, "--data", collection, "--out", tmp_path / out, *sets, *options]
        return run("train", "--plugin", plugin, *words, status=status)

    return train
