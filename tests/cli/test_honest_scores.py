"""Scores come with their uncertainty, their protocol and their rivals; and the Bayesian model's."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    AURICLE,
    ROOT,
    grid,
    read,
    run,
    run_json,
    small_words,
    summary,
    unit_vectors,
    write_sofa,
    write_transfer,
)

BAYESIAN = ["polar_accuracy_deg", "polar_rms_deg", "quadrant_error_percent"]


def test_a_mean_over_listeners_has_its_standard_error(collection, tmp_path):
    (tmp_path / "estimates").mkdir()
    for gain_db, path in enumerate(sorted(collection.iterdir())):
        data = read(path) * 10 ** (gain_db / 20)
        write_sofa(
            tmp_path / "estimates" / path.name, read(path, "SourcePosition"), data, read(path, "Data.SamplingRate")
        )
    found = run_json("eval", collection, tmp_path / "estimates")
    assert found["standard_errors"]["lsd_db"] == pytest.approx(np.std(range(6), ddof=1) / np.sqrt(6), abs=1e-3)
    said = run("eval", collection, tmp_path / "estimates", "--csv", tmp_path / "a.csv").stdout
    assert "2.50 dB  (standard error 0.76)" in said
    (tmp_path / "one").mkdir()
    shutil.copy(path, tmp_path / "one")
    assert run_json("eval", tmp_path / "one", tmp_path / "estimates")["standard_errors"] == {}


def test_a_model_that_loses_to_a_simple_baseline_says_so(collection, tmp_path):
    done = run(*small_words("srgan_80to1280", collection, tmp_path / "a", "optimiser.learning_rate=0"))
    assert "warning: the model ends at" in done.stderr and "Barycentric" in done.stderr
    assert done.stdout.startswith("Validation LSD, dB, from cube80, on the cube")


def test_fine_tuning_lists_the_model_that_it_starts_from(model, collection, tmp_path):
    settings = ["data.bins=64", f"train.init_from={model}"]
    done = run(*small_words("srgan_20to1280_fast", collection, tmp_path / "a", *settings))
    assert summary(tmp_path / "a")["baselines"]["init_from"] == pytest.approx(summary(model)["val_lsd_db"], abs=1e-5)
    assert "The model that it starts from" in done.stdout
    done = run(*small_words("srgan_20to1280_fast", collection, tmp_path / "b", *settings, "generator.blocks=2"))
    assert "not among the baselines" in done.stderr and "init_from" not in summary(tmp_path / "b")["baselines"]


@pytest.mark.parametrize(
    ("noise", "lowest_hz", "regularised"), [(0, 5000, False), (0.02, 5000, True), (0.3, 2000, False)]
)
def test_the_pinn_keeps_harmonics_only_where_they_predict(tmp_path, noise, lowest_hz, regularised):
    positions, hertz = grid(15), np.array([2000.0, 6000.0])
    rng = np.random.default_rng(0)
    field = np.exp(1j * unit_vectors(positions)[:, 1, None, None] * hertz / 2000)
    field += noise * (rng.normal(size=field.shape) + 1j * rng.normal(size=field.shape))
    run(*small_words("pinn_fast", write_transfer(tmp_path / "a.sofa", positions, field, hertz), tmp_path / "run"))
    config = dict(line.split(" = ") for line in (tmp_path / "run/config.ini").read_text().splitlines() if " = " in line)
    assert float(config["lowest_hz"]) == lowest_hz and (float(config["sh_regularisation"]) > 1e-5) == regularised
    run("train", "--config", tmp_path / "run/config.ini", "--data", tmp_path / "a.sofa", "--out", tmp_path / "again")
    assert (tmp_path / "again/config.ini").read_text() == (tmp_path / "run/config.ini").read_text()


def test_the_bayesian_listener_is_misled_by_front_and_back_exchanged(tmp_path):
    run("sample", "--count", 1, "-o", tmp_path / "drawn")
    own = tmp_path / "own.sofa"
    run("subsample", next((tmp_path / "drawn").iterdir()), "--layout", "cube320", "-o", own)
    positions = read(own, "SourcePosition")
    opposite = np.argmax(unit_vectors(positions) * [-1, 1, 1] @ unit_vectors(positions).T, 1)
    turned = write_sofa(tmp_path / "turned.sofa", positions, read(own)[opposite])
    louder = write_sofa(tmp_path / "louder.sofa", positions[::-1], 8 * read(own)[::-1])
    found = run_json("eval", own, turned, "--bayesian")
    assert found["reference_bayesian_quadrant_error_percent"] < 20 < 45 < found["bayesian_quadrant_error_percent"]
    assert run_json("eval", own, turned, "--bayesian", "--threads", 3) == found
    assert run_json("eval", own, turned, "--bayesian", "--seed", 2) != found
    same = run_json("eval", own, louder, "--bayesian")
    assert [same[f"bayesian_{name}"] for name in BAYESIAN] == [same[f"reference_bayesian_{name}"] for name in BAYESIAN]
    words = [sys.executable, ROOT / "scripts/localisation.py", own, turned, "--repetitions", "50", "--json"]
    script = json.loads(subprocess.check_output(words, env=os.environ | {"AURICLE": str(AURICLE)}))
    assert [script[name] for name in BAYESIAN] == [found[f"bayesian_{name}"] for name in BAYESIAN]


def test_the_bayesian_model_agrees_with_its_authors_package(measured):
    """Its figures for these two listeners with their own HRTFs, from ten answers a direction."""
    files = [measured / f"ari/val/hrtf b_nh{number}.sofa" for number in (102, 123)]
    found = [run_json("eval", path, path, "--bayesian") for path in files]
    means = [np.mean([scores[f"bayesian_{name}"] for scores in found]) for name in BAYESIAN]
    assert means == pytest.approx([-2.4, 34.0, 12.4], abs=1)


@pytest.mark.parametrize(
    ("gains", "rate", "said"), [((4, 1), 48000, "left ear is 12 dB"), ((1, 1), 96000, "ITD is far")]
)
def test_the_check_up_page_names_what_is_odd_about_the_whole_set(listener, tmp_path, gains, rate, said):
    source = write_sofa(tmp_path / "a.sofa", grid(), read(listener) * np.array(gains)[:, None], rate)
    run("inspect", source, "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert said in page and "Nothing was found" not in page


def test_a_page_explains_an_error_that_is_only_a_gain(listener, tmp_path):
    run("eval", listener, write_sofa(tmp_path / "a.sofa", grid(), read(listener) / 10), "--report", tmp_path / "r.html")
    assert "20 dB quieter" in (tmp_path / "r.html").read_text()
