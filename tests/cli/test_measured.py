"""Reference figures on measured listeners, which were computed independently in NumPy and by the LAP package."""

import re

import pytest
from helpers import run, run_json, small_words, summary, train_words


@pytest.mark.parametrize(
    ("first", "second", "lsd", "ild", "itd"),
    [
        ("ari/train/hrtf b_nh2.sofa", "ari/train/hrtf b_nh4.sofa", 8.7755, 2.4778, 16.81),
        ("listen/irc_1002.sofa", "listen/irc_1003.sofa", 6.1502, 2.3371, 38.21),
    ],
)
def test_lap_pairs(measured, first, second, lsd, ild, itd):
    scores = run_json("eval", measured / first, measured / second)
    assert (scores["lsd_db"], scores["ild_db"]) == pytest.approx((lsd, ild), abs=0.01)
    assert scores["itd_us"] == pytest.approx(itd, abs=0.5)


@pytest.mark.parametrize(("inputs", "linear", "decibels"), [(320, 2.34, 2.42), (80, 3.56, 3.60), (20, 4.99, 4.68)])
def test_ari_baselines(measured, tmp_path, inputs, linear, decibels):
    words = train_words(
        measured / "ari/train",
        tmp_path,
        "data.bins=128",
        "train.epochs=1",
        "loss.adversarial_weight=0",
        config=f"srgan_{inputs}to1280",
    )
    said = run(*words, "--val", measured / "ari/val").stderr
    between = re.search(r"between training listeners: LSD (\S+) \+- (\S+)", said)
    assert (float(between[1]), float(between[2])) == pytest.approx((7.43, 0.61), abs=0.15)
    expected = {
        "barycentric": linear,
        "barycentric_db": decibels,
        "selection_1": 6.89,
        "selection_2": 7.74,
        "mean_listener": 5.12,
        "kriging": {320: 2.49, 80: 3.57, 20: 4.03}[inputs],
    }
    found = summary(tmp_path)["baselines"]
    assert decibels < found.pop("sh") < 5.9  # above barycentric, as in the paper, and no worse than its figure from 20
    assert found == pytest.approx(expected, abs=0.15)


def test_ari_barycentric_from_five_directions_is_the_papers(measured, tmp_path):
    words = train_words(measured / "ari/train", tmp_path, "data.bins=128", "train.epochs=1", config="srgan_5to1280")
    run(*words, "--set", "loss.adversarial_weight=0", "--val", measured / "ari/val")
    assert summary(tmp_path)["baselines"]["barycentric"] == pytest.approx(7.30, abs=0.15)


@pytest.mark.parametrize("pattern", ["hutubs/*", "sonicom/*", "sadie1/*", "listen/*", "ku100/*", "odd/3dti_3DTI_HRTF*"])
def test_other_databases_upsample(measured, tmp_path, pattern):
    source = min(measured.glob(pattern))
    run("subsample", source, "--layout", "cube80", "-o", tmp_path / "s.sofa")
    run("upsample", tmp_path / "s.sofa", "--method", "barycentric", "--grid", source, "-o", tmp_path / "d.sofa")
    scores = run_json("eval", source, tmp_path / "d.sofa")
    assert scores["lsd_db"] < 7.4 and scores["ild_db"] < 4.4 and scores["itd_us"] < 100  # the challenge's pass marks


def test_localisation_is_worse_with_another_listeners_ears(measured):
    own, other = measured / "ari/train/hrtf b_nh2.sofa", measured / "ari/train/hrtf b_nh4.sofa"
    scores = run_json("eval", own, other, "--localisation")
    assert scores["reference_azimuth_error_deg"] < 1 < scores["azimuth_error_deg"] < 10
    assert scores["quadrant_error_percent"] > scores["reference_quadrant_error_percent"] + 5
    assert scores["polar_error_deg"] > scores["reference_polar_error_deg"] + 3


def test_the_fast_srgan_improves_on_the_interpolation_that_it_starts_from(measured, tmp_path):
    for name, more in (("idle", ["optimiser.learning_rate=0", "train.epochs=1"]), ("run", ["train.epochs=6"])):
        run(*small_words("srgan_20to1280_fast", measured / "ari/train", tmp_path / name, *more))
    assert summary(tmp_path / "run")["val_lsd_db"] < summary(tmp_path / "idle")["val_lsd_db"] - 0.02
