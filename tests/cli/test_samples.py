"""Sample listeners, and what `train` does with no --data."""

import itertools
import os
import shlex
import shutil
import subprocess

import h5py
import numpy as np
import onnxruntime
import pytest
import sofar
from helpers import AURICLE, ROOT, levels, read, run, run_json, small_words, summary, unit_vectors, write_listener

CONFIGS = sorted(
    path.stem for path in (ROOT / "configs").glob("*.ini") if path.stem != "anygrid"
)  # as they are offered


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples") / "new/folder"
    run("sample", "--count", 8, "-o", folder)
    return sorted(folder.iterdir())


def without_data(config, out, *settings):
    words = small_words(config, "", out, "train.epochs=1", *settings)
    return words[:3] + words[5:]


def mean_lsd(files):
    return np.mean([run_json("eval", a, b)["lsd_db"] for a, b in itertools.pairwise(files)])


def test_they_are_dense_clean_and_labelled(samples):
    assert len(samples) == 8
    for path in samples:
        found = run_json("inspect", path)
        assert found["directions"] > 1000 and found["warnings"] == [] and "synthetic" in found["database"]
    sofa = sofar.read_sofa(samples[0], verify=True)
    assert "synthetic" in sofa.GLOBAL_Title and "synthetic" in sofa.GLOBAL_History and "BY-SA" in sofa.GLOBAL_License


def test_a_seed_gives_the_same_bytes_with_any_count_and_threads(samples, tmp_path):
    run("sample", "--count", 2, "--threads", 3, "-o", tmp_path / "a")
    run("sample", "--count", 1, "--seed", 2, "--output", tmp_path / "b")
    assert (tmp_path / "a" / samples[1].name).read_bytes() == samples[1].read_bytes()
    assert run_json("eval", samples[0], tmp_path / "b" / samples[0].name)["lsd_db"] > 4


def test_each_has_its_own_scale_itds_and_ears(samples):
    at = unit_vectors(read(samples[0], "SourcePosition"))
    spectra = np.array([levels(path) for path in samples])[..., 1:107]
    mirrors = np.argmax(at * [1, -1, 1] @ at.T, 1)
    between_ears = np.sqrt(np.mean((spectra[:, :, 0] - spectra[:, mirrors, 1]) ** 2, -1)).mean()
    between_listeners = np.sqrt(np.mean(np.diff(spectra, axis=0) ** 2, -1)).mean()
    assert 3 < between_ears < 0.85 * between_listeners

    # The stretch of the frequencies that takes the others' mean nearest to each.
    directional = spectra - spectra.mean((1, 2), keepdims=True)
    bins, stretches = np.arange(20, 80), np.linspace(0.8, 1.2, 21)
    fitted = []
    for i, own in enumerate(directional):
        mean = np.delete(directional, i, 0).mean(0)
        misses = [np.mean((own[..., bins] - mean[..., np.round(bins / s).astype(int)]) ** 2) for s in stretches]
        fitted.append(stretches[np.argmin(misses)])
    assert 0.025 < np.std(fitted) < 0.12

    left = np.argmax(at[:, 1])
    low = np.fft.rfft([read(path)[left] for path in samples])[..., 1:8]
    phase = np.unwrap(np.angle(low[:, 0] / low[:, 1]))[:, -1]
    itd_us = 1e6 * phase / (2 * np.pi * 7 * 187.5)
    assert itd_us.min() > 500 and itd_us.max() < 900 and itd_us.std() > 10


@pytest.mark.parametrize("folder", ["ari/train", "sonicom", "hutubs"])
def test_two_differ_as_two_real_listeners_do(samples, measured, folder):
    assert mean_lsd(samples) == pytest.approx(mean_lsd(sorted((measured / folder).iterdir())[:13]), rel=0.15)


@pytest.mark.parametrize("config", CONFIGS)
def test_every_config_trains_with_no_data(config, tmp_path):
    settings = ["train.init_from="] if config == "anygrid_finetune" else []
    done = run(*without_data(config, tmp_path / "run", *settings), cwd=tmp_path)
    first, found = done.stderr.splitlines()[0], summary(tmp_path / "run")
    count = 1 if config.startswith(("pinn", "tcn")) else 48
    assert f"{count} synthetic sample listener" in first and found["data"] == "samples"
    script, collection = shlex.split(first.partition("run: ")[2])
    assert os.path.samefile(script, ROOT / "scripts/fetch-dataset.sh") and collection == "ari"
    assert first.endswith(found["fetch_command"]) and "synthetic" in done.stdout
    page = (tmp_path / "run/report.html").read_text()
    assert "synthetic sample listener" in page and "fetch-dataset.sh" in page


def test_samples_are_cached_and_a_run_outlives_the_cache(tmp_path):
    words = [*without_data("tcn", tmp_path / "run", f"data.cache={tmp_path}/cache"), "--resume"]
    run(*words, cwd=tmp_path)
    (cached,) = tmp_path.glob("cache/*/*.sofa")
    stamp, whole = cached.stat().st_mtime_ns, cached.read_bytes()
    run(*words, "--set", "train.epochs=2", cwd=tmp_path)
    assert cached.stat().st_mtime_ns == stamp
    cached.write_bytes(whole[: len(whole) // 2])
    assert "resuming" in run(*words, "--set", "train.epochs=3", cwd=tmp_path).stderr and cached.read_bytes() == whole
    cached.write_text("mine")
    assert "not a sample listener" in run(*words, status=1, cwd=tmp_path).stderr and cached.read_text() == "mine"
    (tmp_path / "tmp").mkdir()
    env = os.environ | {"TMPDIR": str(tmp_path / "tmp")}
    assert "resuming" in run(*words, "--set", "train.epochs=4", "--set", "data.cache=off", cwd=tmp_path, env=env).stderr
    assert not list((tmp_path / "tmp").iterdir())


def test_datasets_come_before_samples(collection, samples, tmp_path):
    shutil.copytree(collection, tmp_path / "datasets/mine")
    (tmp_path / "datasets/val").mkdir()
    write_listener(tmp_path / "datasets/val/other.sofa", 50)
    said = run(*without_data("restorer", "a"), "--val", "datasets/val", cwd=tmp_path).stderr
    assert said.startswith("training on the 6 SOFA files in datasets/\n")
    assert summary(tmp_path / "a")["data"] == "datasets" and "datasets/" in (tmp_path / "a/report.html").read_text()
    assert run(*without_data("tcn", "b"), cwd=tmp_path).stderr.startswith("training on datasets/mine/listener 0.sofa")
    assert (
        "--val needs --data" in run(*without_data("tcn", "c"), "--val", "datasets/val", cwd=tmp_path, status=2).stderr
    )
    run(*small_words("tcn", samples[0], tmp_path / "d"))
    assert "synthetic" in summary(tmp_path / "d")["data_description"]


def test_a_model_of_samples_passes_any_equalisation_through(samples, tmp_path):
    run(*small_words("srgan_20to1280_fast", samples[0].parent, tmp_path / "run", "data.bins=128"))
    run("export", tmp_path / "run", "-o", tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    known = np.random.default_rng(0).normal(0, 5, (1, 20, 2, 128)).astype(np.float32)
    roll_off = np.linspace(0, -40, 128, dtype=np.float32)
    plain, dull = (session.run(None, {"known_db": x})[0] for x in (known, known + roll_off))
    assert np.abs(dull - plain - roll_off).max() < 1e-2


def test_a_run_resumes_although_its_config_has_gained_a_key(collection, tmp_path):
    words = small_words("srgan_20to1280_fast", collection, tmp_path)
    run(*words, "--set", "srgan.keep_equalisation=false")
    assert "was false" in run(*words, "--resume", status=1).stderr
    released = ROOT / "tests/fixtures/released/version1_fast.h5"
    with h5py.File(released) as file:
        assert b"keep_equalisation" not in file["config"][()].tobytes()
    shutil.copy(released, tmp_path / "last.h5")
    said = run(*words, "--resume", status=1).stderr
    assert "srgan.keep_equalisation stays false" in said and "keep_equalisation was" not in said


@pytest.mark.parametrize(("config", "advice"), [("tcn", "--config tcn_fast.ini"), ("tcn_fast", "train.epochs")])
def test_a_long_run_names_a_faster_way(listener, tmp_path, config, advice):
    words = small_words(config, listener, tmp_path, "data.scenes=1000000", "train.epochs=1000")
    with subprocess.Popen([AURICLE, *words], stderr=subprocess.PIPE, text=True) as process:
        line = next(line for line in process.stderr if "hours" in line)
        process.kill()
    assert advice in line


def test_samples_never_stand_in_for_data_that_is_expected(model, tmp_path):
    folder = shutil.copytree(model, tmp_path / "run")
    said = run("train", "--config", folder / "config.ini", "--out", folder, "--resume", status=2, cwd=tmp_path).stderr
    assert "began with --data" in said
    (tmp_path / "datasets").mkdir()
    (tmp_path / "datasets/ari").symlink_to(tmp_path / "unmounted")
    assert "datasets/ari: is a link" in run(*without_data("restorer", "a"), status=1, cwd=tmp_path).stderr
