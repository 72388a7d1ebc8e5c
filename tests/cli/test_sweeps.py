"""From the kit's sounds, through a recording, to responses."""

import os
import re

import numpy as np
import pytest
import soundfile
from helpers import levels, read, responses, run, run_json, unit_vectors, write_sofa
from scipy.signal import chirp, fftconvolve
from takes import RATE, in_a_room, record, record_headphones


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measuring") / "kit"
    run("measure", "-o", folder)
    return folder


@pytest.fixture(scope="module")
def directions(kit):
    return np.column_stack([np.loadtxt(kit / "directions.txt", skiprows=1), np.full(14, 1.5)])


def of_the_kit(kit):
    return ["--sweep", kit / "sweep.wav", "--directions", kit / "directions.txt"]


def error_db(path, pairs, gain=1):
    """The RMS difference of the levels from 0.4 to 16 kHz."""
    found, expected = (np.abs(np.fft.rfft(x, 480))[..., 4:160] for x in (read(path), gain * pairs))
    return np.sqrt(np.mean((20 * np.log10(found / expected)) ** 2))


def test_the_kit_moves_the_loudspeaker_twice_and_ends_with_the_headphones(kit, directions):
    assert np.count_nonzero(np.diff(directions[:, 1])) == 2
    page = (kit / "index.html").read_text()
    assert page.count("<svg") >= len(directions) and page.rindex("play_on_headphones.wav") > page.index("play.wav")
    assert str(kit) in run("measure", "-o", kit, status=1).stderr


def test_a_take_in_a_room_gives_the_responses(kit, directions, tmp_path):
    pairs = responses(directions, 2)
    gain = record(kit, in_a_room(pairs, RATE), tmp_path / "take.wav")
    run("convert", tmp_path / "take.wav", *of_the_kit(kit), "-o", tmp_path / "a.sofa")
    assert error_db(tmp_path / "a.sofa", pairs, gain) < 0.4
    assert np.abs(read(tmp_path / "a.sofa", "SourcePosition") - directions).max() < 1e-3
    found = run_json("inspect", tmp_path / "take.wav", *of_the_kit(kit))
    assert found["clock_ppm"] == pytest.approx(100, abs=10) and not found["warnings"]
    assert len(found["sweeps"]) == 14 and all(40 < sweep["snr_db"] < 90 for sweep in found["sweeps"])
    assert "--sweep" in run("inspect", tmp_path / "take.wav", *of_the_kit(kit)[2:], status=1).stderr


def test_a_missing_or_an_extra_sweep_is_named(kit, directions, tmp_path):
    record(kit, responses(directions, 2), tmp_path / "take.wav", skipped=7)
    said = run("inspect", tmp_path / "take.wav", *of_the_kit(kit), status=1).stderr
    assert f"missing is probably direction 8, of azimuth {directions[7, 0]:g}" in said
    words = ["convert", tmp_path / "take.wav", *of_the_kit(kit), "--headphones", tmp_path / "take.wav"]
    assert "no recording of headphones" in run(*words, "-o", tmp_path / "a.sofa", status=1).stderr
    np.savetxt(tmp_path / "fewer.txt", np.delete(directions, [1, 7], 0)[:, :2])
    said = run("inspect", tmp_path / "take.wav", *of_the_kit(kit)[:3], tmp_path / "fewer.txt", status=1).stderr
    assert "extra is probably sweep 2, at 0:19" in said


def test_a_missed_turn_is_named(kit, directions, tmp_path):
    sweep, pairs = soundfile.read(kit / "sweep.wav")[0], responses(directions[[0, 1, 1, 3]], 2)
    heard = [np.pad(fftconvolve(sweep[:, None], pair.T, axes=0), ((RATE // 4, 0), (0, 0))) for pair in pairs]
    soundfile.write(tmp_path / "take.wav", np.concatenate(heard) / 4, RATE, "FLOAT")
    np.savetxt(tmp_path / "four.txt", directions[:4, :2])
    warnings = run_json("inspect", tmp_path / "take.wav", *of_the_kit(kit)[:3], tmp_path / "four.txt")["warnings"]
    assert [text[:26] for text in warnings if "alike" in text] == ["sweeps 2 and 3 sound alike"]


@pytest.mark.parametrize("method", ["linear", "logarithmic"])
def test_a_folder_of_recordings_of_anyones_sweep(directions, tmp_path, method):
    pairs, t = responses(directions, 2), np.arange(RATE // 2) / RATE
    sweep = 0.2 * chirp(t, 20, 0.5, 24000, method, -90)
    soundfile.write(tmp_path / "sweep.flac", sweep, RATE, "PCM_24")
    soundfile.write(tmp_path / "other.wav", 0.2 * chirp(t[:9000], 20, 0.1875, 22000, "logarithmic", -90), RATE)
    near = 22000 if method == "logarithmic" else 23800
    soundfile.write(tmp_path / "near.wav", 0.2 * chirp(t, 20, 0.5, near, method, -90), RATE)
    (tmp_path / "in").mkdir()
    for (azimuth, elevation, _), pair in zip(directions, pairs, strict=True):
        heard = np.pad(fftconvolve(sweep[:, None], pair.T, axes=0), ((1000 + int(azimuth), 3000), (0, 0)))
        soundfile.write(tmp_path / f"in/az{azimuth:g}_el{elevation:g}.wav", heard, RATE, "FLOAT")
    words = ["convert", tmp_path / "in", "-o", tmp_path / "a.sofa"]
    assert "is a recorded sweep" in run(*words, status=1).stderr
    assert "the one that was played" in run(*words, "--sweep", tmp_path / "other.wav", status=1).stderr
    assert "channels differ" in run(*words, "--sweep", tmp_path / "in/az70_el-30.wav", status=1).stderr
    assert "not quite the sweep" in run(*words, "--sweep", tmp_path / "near.wav").stderr
    assert "warning" not in run(*words, "--sweep", tmp_path / "sweep.flac").stderr
    assert error_db(tmp_path / "a.sofa", responses(read(tmp_path / "a.sofa", "SourcePosition"), 2)) < 0.1


def test_recorded_headphones_are_undone(kit, directions, tmp_path):
    source = write_sofa(tmp_path / "a.sofa", directions, responses(directions, 2, samples=256))
    record_headphones(kit, tmp_path / "phones.wav", (1, 0.4))
    words = ["convert", source, "--headphones", tmp_path / "phones.wav", "--length", 256, "-o", tmp_path / "b.sofa"]
    assert "--sweep" in run(*words, status=1).stderr
    run(*words, "--sweep", kit / "sweep.wav")
    phones_db = 20 * np.log10(np.abs(np.fft.rfft([1, 0.4], 256)))
    assert np.ptp((levels(tmp_path / "b.sofa") - levels(source) + phones_db)[..., 2:90]) < 0.5


def test_a_weak_reflection_that_the_directions_share_is_gated(directions, tmp_path):
    """A soft surface returns little treble, so no single response shows it as a click."""
    pairs = np.pad(responses(directions, 2), ((0, 0), (0, 0), (0, 1920)))
    soft = fftconvolve(np.roll(pairs, 130, -1), np.hanning(31)[None, None] / 15, axes=-1)[..., :2048]
    room = write_sofa(tmp_path / "a.sofa", directions, pairs + 0.5 * soft + 0.3 * np.roll(pairs, 300, -1))
    said = run("convert", room, "-o", tmp_path / "b.sofa").stderr
    assert 2.3 < float(re.search(r"gated (\S+) ms", said)[1]) < 3.1
    assert error_db(tmp_path / "b.sofa", pairs[..., :128]) < 0.3


def scores_of_ways_to_measure(path, kit, folder):
    """LSDs at every seventh direction: from suggest's 14, from the kit's, from a take of those, and from 5° beside."""
    positions, pairs = read(path, "SourcePosition"), read(path)
    rate, vectors = round(read(path, "Data.SamplingRate").item()), unit_vectors(positions)
    reference = write_sofa(folder / "reference.sofa", positions[::7], pairs[::7], rate)

    def nearest(lines):
        return (unit_vectors(np.loadtxt(lines, skiprows=1)) @ vectors.T).argmax(1)

    def score(source, *options):
        finishing = ["--length", pairs.shape[-1], "--grid", reference]
        run("upsample", source, *options, *finishing, "-o", folder / "dense.sofa")
        return run_json("eval", reference, folder / "dense.sofa")["lsd_db"]

    def score_of(said, real):
        return score(write_sofa(folder / "few.sofa", positions[said], pairs[real], rate))

    suggested, kept = nearest(run("suggest", "--count", 14).stdout.splitlines()), nearest(kit / "directions.txt")
    angles = np.degrees(np.arccos(np.clip(vectors[kept] @ vectors.T, -1, 1)))
    misses = np.abs(angles - 5) + np.random.default_rng(0).uniform(0, 1, angles.shape)
    beside = np.where(angles > 1, misses, np.inf).argmin(1)
    gain = record(kit, in_a_room(pairs[kept], rate), folder / "take.wav", rate=rate)
    soundfile.write(folder / "sweep.wav", gain * soundfile.read(kit / "sweep.wav")[0], RATE, "FLOAT")
    np.savetxt(folder / "directions.txt", positions[kept, :2])
    take = score(folder / "take.wav", *of_the_kit(folder))
    return score_of(suggested, suggested), score_of(kept, kept), take, score_of(kept, beside)


@pytest.mark.parametrize("folder", ["sonicom-val", "hutubs-val", "ari/val"])
def test_the_kit_on_measured_listeners(measured, kit, tmp_path, folder):
    """It prints the figures of docs/measuring.md. AURICLE_TEST_LISTENERS says how many to take."""
    scores = []
    for path in sorted((measured / folder).glob("*.sofa"))[: int(os.environ.get("AURICLE_TEST_LISTENERS", 1))]:
        scores.append(scores_of_ways_to_measure(path, kit, tmp_path))
    suggested, exact, take, turned = np.mean(scores, 0)
    print(f"\n{folder}: suggested {suggested:.2f}, kit {exact:.2f}, take {take:.2f}, 5 degrees off {turned:.2f} dB")
    assert take < exact + 0.2
    assert exact < suggested + 0.1 or len(scores) < 8  # one listener's luck is larger than that
