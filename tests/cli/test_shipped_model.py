"""The shipped model: what passes through it, bad measurements, its own error, `suggest`, and fine-tuning."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import (
    AURICLE,
    HOME_DIRECTIONS,
    grid,
    levels,
    read,
    responses,
    run,
    run_json,
    small_words,
    summary,
    tensors,
    upsample,
    write_listener,
    write_sofa,
)

LAP19 = np.array([(0, 90, 1.2), *((a, e, 1.2) for a in range(0, 360, 60) for e in (-45, 0, 45))], float)
SIDE = 5  # azimuth 60 and elevation 0


def test_the_shipped_model_keeps_measurements_and_joins_them_smoothly(listener, tmp_path):
    run("subsample", listener, "--layout", "lap19", "-o", tmp_path / "s.sofa")
    positions, given = read(tmp_path / "s.sofa", "SourcePosition"), read(tmp_path / "s.sofa")
    np.savetxt(tmp_path / "grid.txt", np.concatenate([positions, positions - [0, 0.2, 0]])[:, :2])
    run("upsample", tmp_path / "s.sofa", "--grid", tmp_path / "grid.txt", "-o", tmp_path / "d.sofa")
    same, near = np.split(read(tmp_path / "d.sofa"), 2)
    np.testing.assert_array_equal(same, given)
    assert np.abs(np.subtract(*np.split(levels(tmp_path / "d.sofa"), 2))).mean() < 0.25
    assert np.sum(near * given) > 0.95 * np.sum(given**2)  # a sample's delay, or the wrong sign, would give far less


def test_the_shipped_model_is_indifferent_to_level_equalisation_and_rate(listener, tmp_path):
    plain = upsample(listener, tmp_path, "cube20")
    shelf = 30 / (1 + 0.6 * np.exp(-2j * np.pi * np.arange(65) / 128))
    filtered = write_sofa(tmp_path / "eq.sofa", grid(), np.fft.irfft(np.fft.rfft(read(listener)) * shelf))
    upsample(filtered, tmp_path, "cube20", name="eq_dense.sofa")
    change = levels(tmp_path / "eq_dense.sofa") - levels(tmp_path / "dense.sofa") - 20 * np.log10(np.abs(shelf))
    assert np.sqrt(np.mean(change[..., :54] ** 2)) < 0.1
    faster = upsample(write_listener(tmp_path / "96.sofa", 99, 96000, 256), tmp_path, "cube20")
    assert faster["lsd_db"] == pytest.approx(plain["lsd_db"], abs=0.1)


@pytest.mark.parametrize("config", ["anygrid", "anygrid2"])
def test_a_model_warns_of_what_it_never_learned(trained, listener, tmp_path, config):
    run("subsample", listener, "--layout", "lap3", "-o", tmp_path / "s.sofa")
    for elevation in (0, -88):
        (tmp_path / "grid.txt").write_text(f"10 {elevation}\n")
        how = ["--model", trained(config), "--grid", tmp_path / "grid.txt"]
        said = run("upsample", tmp_path / "s.sofa", *how, "-o", tmp_path / "d.sofa").stderr
        assert ("outside what the model learned from" in said) == (elevation < 0)


def score(data, truth, folder, *how, positions=LAP19, rate=48000):
    sparse = write_sofa(folder / "s.sofa", positions, data, rate)
    said = run("upsample", sparse, *how, "--grid", truth, "-o", folder / "d.sofa").stderr
    return run_json("eval", truth, folder / "d.sofa") | {"said": said}


FAULTS = {
    "ears seem to be swapped": lambda pair: pair[::-1],
    "left ear is 2\\d dB quieter": lambda pair: pair * [[0.05], [1]],
    "ear is 1\\d dB louder": lambda pair: pair * 6,
    "ITD is \\d+ µs": lambda pair: np.stack([pair[0], np.roll(pair[1], 90)]),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_measurement_that_contradicts_the_others_is_named_and_left_out(tmp_path, cause):
    data = responses(LAP19, 99, samples=256)
    data[SIDE] = FAULTS[cause](data[SIDE])
    truth = write_listener(tmp_path / "truth.sofa", 99, samples=256)
    without = score(np.delete(data, SIDE, 0), truth, tmp_path, positions=np.delete(LAP19, SIDE, 0))
    assert "warning" not in without["said"]
    found = score(data, truth, tmp_path)
    assert re.search(f"at azimuth 60 and elevation 0, the .*{cause}.*left out", found["said"])
    assert (found["lsd_db"], found["itd_us"]) == (without["lsd_db"], without["itd_us"])
    (warning,) = run_json("inspect", tmp_path / "s.sofa")["warnings"]
    assert re.search(f"azimuth 60 and elevation 0, the .*{cause}", warning)


@pytest.mark.parametrize("how", [[], ["--method", "nearest"]])
def test_keep_all_keeps_it(tmp_path, how):
    data = responses(LAP19, 99)
    data[SIDE] = data[SIDE, ::-1].copy()
    sparse = write_sofa(tmp_path / "s.sofa", LAP19, data)
    for keep in ([], ["--keep-all"]):
        assert "swapped" in run("upsample", sparse, *how, *keep, "--grid", sparse, "-o", tmp_path / "d.sofa").stderr
        assert np.allclose(read(tmp_path / "d.sofa")[SIDE], data[SIDE], atol=1e-7) == bool(keep)


def test_nothing_is_left_out_of_three_directions_or_of_a_file_that_is_swapped_throughout(listener, tmp_path):
    assert "left out" not in score(responses(LAP19, 99)[:, ::-1], listener, tmp_path)["said"]
    three = LAP19[[0, 2, SIDE]]
    data = responses(three, 99)
    data[2] = data[2, ::-1].copy()
    assert "swapped; it is kept" in score(data, listener, tmp_path, positions=three)["said"]


def test_one_itd_that_jumps_does_not_spread(listener, tmp_path):
    data = responses(LAP19, 99)
    clean = score(data, listener, tmp_path)
    data[SIDE, 1] = np.roll(data[SIDE, 1], 18)
    jumped = score(data, listener, tmp_path)
    assert "left out" not in jumped["said"] and jumped["itd_us"] < clean["itd_us"] + 5


def expected_lsd(said):
    return float(re.search(r"expected LSD (\S+) dB", said)[1])


def test_it_expects_less_error_from_more_directions_and_maps_that(listener, tmp_path):
    few = score(responses(LAP19[:4], 99), listener, tmp_path, positions=LAP19[:4])
    more = score(responses(LAP19, 99), listener, tmp_path, "--report", tmp_path / "r.html")
    assert expected_lsd(more["said"]) < expected_lsd(few["said"]) - 0.3
    assert "Expected error" in (tmp_path / "r.html").read_text()
    assert expected_lsd(run("upsample", listener, "--grid", listener, "-o", tmp_path / "all.sofa").stderr) < 0.05
    plain = score(responses(LAP19, 99), listener, tmp_path, "--method", "nearest", "--report", tmp_path / "r.html")
    assert "expected" not in plain["said"] and "nearest measurement" in (tmp_path / "r.html").read_text()


def test_suggestions_are_a_layout_and_avoid_what_is_measured(listener, tmp_path):
    run("suggest", "--count", 5, "-o", tmp_path / "five.txt")
    assert (tmp_path / "five.txt").read_text() == run("suggest", "--count", 5).stdout
    run("subsample", listener, "--layout", tmp_path / "five.txt", "-o", tmp_path / "five.sofa")
    assert len(read(tmp_path / "five.sofa")) == 5
    front = grid()[np.cos(np.radians(grid()[:, 0])) > -0.1]
    have = write_sofa(tmp_path / "front.sofa", front, responses(front, 99))
    further = np.loadtxt(run("suggest", "--count", 3, "--have", have).stdout.splitlines()[1:])
    assert further.shape == (3, 2) and np.all(np.abs(further[:, 0] - 180) < 80)


def test_suggest_refuses_what_it_cannot_do(trained, tmp_path):
    assert "from 1 to 200" in run("suggest", "--count", 0, status=2).stderr
    assert "absent.sofa" in run("suggest", "--count", 1, "--have", tmp_path / "absent.sofa", status=1).stderr
    assert "cannot suggest directions" in run("suggest", "--count", 1, "--model", trained("anygrid"), status=1).stderr


def test_fine_tuning_learns_a_labs_own_ripple(tmp_path):
    """Each loudspeaker of this lab has an echo of its own, which no measurement in another direction shows."""
    positions = grid(30)
    lags = np.random.default_rng(0).integers(8, 40, (len(positions), 1, 1))
    echoes = 1 + 0.4 * np.exp(-2j * np.pi * lags * np.arange(65) / 128)
    (tmp_path / "lab").mkdir()
    for seed, name in enumerate([*(f"lab/{i}" for i in range(8)), "unseen"]):
        write_sofa(tmp_path / f"{name}.sofa", positions, np.fft.irfft(np.fft.rfft(responses(positions, seed)) * echoes))
    sets = ["--set", "train.epochs=1", "--set", "data.layouts=3", "--val", tmp_path / "unseen.sofa"]
    said = run("train", "--config", "anygrid_finetune", "--data", tmp_path / "lab", *sets, "--out", tmp_path / "run")
    assert "start afresh" not in said.stderr and summary(tmp_path / "run")["model"] == "anygrid2"
    shipped = upsample(tmp_path / "unseen.sofa", tmp_path, "lap19")
    tuned = upsample(tmp_path / "unseen.sofa", tmp_path, "lap19", "--model", tmp_path / "run")
    assert tuned["lsd_db"] < shipped["lsd_db"] - 0.5


@pytest.mark.parametrize("database", ["sonicom-val", "hutubs-val", "ari/val"])
def test_a_measured_listener_with_noise_or_swapped_ears(measured, tmp_path, database):
    truth = min((measured / database).glob("*.sofa"))
    run("subsample", truth, "--layout", "lap19", "-o", tmp_path / "lap19.sofa")
    data, positions, rate = (
        read(tmp_path / "lap19.sofa", f) for f in ("Data.IR", "SourcePosition", "Data.SamplingRate")
    )
    clean = score(data, truth, tmp_path, positions=positions, rate=rate)
    assert "warning" not in clean["said"] and clean["itd_us"] < 25
    assert expected_lsd(clean["said"]) == pytest.approx(clean["lsd_db"], rel=0.2)
    noise = np.random.default_rng(0).normal(0, 0.1 * np.sqrt(np.mean(data**2)), data.shape)
    assert score(data + noise, truth, tmp_path, positions=positions, rate=rate)["lsd_db"] < clean["lsd_db"] + 0.6
    data[SIDE] = data[SIDE, ::-1].copy()
    swapped = score(data, truth, tmp_path, positions=positions, rate=rate)
    assert swapped["lsd_db"] < clean["lsd_db"] + 0.15 and swapped["itd_us"] < clean["itd_us"] + 5


@pytest.mark.quick
def test_a_baseline_screens_its_input_without_the_weights(tmp_path):
    """A copy of the program that finds no weights beside it."""
    (tmp_path / "bin").mkdir()
    program = shutil.copy(AURICLE, tmp_path / "bin")
    data = responses(HOME_DIRECTIONS, 1)
    data[2] = data[2, ::-1].copy()
    words = ["upsample", write_sofa(tmp_path / "s.sofa", HOME_DIRECTIONS, data), "-o", tmp_path / "d.sofa"]
    done = subprocess.run([program, *words, "--method", "nearest"], capture_output=True, text=True)
    assert done.returncode == 0 and "azimuth 90 and elevation 0, the ears seem to be swapped" in done.stderr


def test_the_old_version_trains_but_is_not_offered(collection, tmp_path):
    offered = run("train", "--config", "absent", status=1).stderr.split()
    assert "anygrid2.ini" in offered and "anygrid.ini" not in offered
    assert "anygrid2.ini trains the shipped model" in run(*small_words("anygrid", collection, tmp_path)).stderr


def test_each_augmentation_changes_what_is_learned(trained):
    runs = [trained("anygrid2", *more) for more in ([], ["data.pitch=10"], ["data.simulated_setups=1"])]
    assert len({tensors(folder / "last.h5")["weights/stem/weight"] for folder in runs}) == 3


def test_a_late_reflection_from_below_does_not_delay_the_other_directions(tmp_path):
    """As in a laboratory whose chair blocks the sound, so that an arrival 2 ms later is all that is measured."""
    positions = np.vstack([HOME_DIRECTIONS, [(0, -60, 1.2)]])
    peaks = []
    for late in (0, 96):
        data = responses(positions, 1, samples=256)
        data[-1] = np.roll(data[-1], late, -1)
        write_sofa(tmp_path / "s.sofa", positions, data)
        run("upsample", tmp_path / "s.sofa", "--grid", "cube20", "-o", tmp_path / "d.sofa")
        peaks.append(np.abs(read(tmp_path / "d.sofa")).argmax(-1))
    assert np.abs(peaks[1] - peaks[0]).max() <= 2
