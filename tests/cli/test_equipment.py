"""Faults of a whole ear or a whole set, and other programs' orders of channels."""

import numpy as np
import pytest
import soundfile
from helpers import HOME_DIRECTIONS, read, responses, run, run_json

PAIRS = 0.2 * responses(HOME_DIRECTIONS, 1, samples=256)
SIDES = np.abs(np.sin(np.radians(HOME_DIRECTIONS[:, 0])) * np.cos(np.radians(HOME_DIRECTIONS[:, 1])))
FOUR = np.isin(np.arange(len(PAIRS)), np.argsort(SIDES)[-4:])[:, None, None]


def folder_of(tmp_path, pairs, directions=HOME_DIRECTIONS):
    (tmp_path / "in").mkdir()
    for (azimuth, elevation, _), pair in zip(directions, pairs, strict=True):
        soundfile.write(tmp_path / f"in/az{azimuth:g}_el{elevation:g}.wav", pair.T, 48000, "FLOAT")
    return tmp_path / "in"


def converted(source, *options):
    done = run("convert", source, *options, "-o", source.with_name("out.sofa"))
    return read(source.with_name("out.sofa")), read(source.with_name("out.sofa"), "SourcePosition"), done.stderr


def right_times(gain):
    return PAIRS * np.array([1, gain])[:, None]


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        (right_times(-1), "opposite polarity"),
        (right_times(0.6), "right ear is 4.4 dB quieter"),
        (PAIRS / np.abs(PAIRS).max(-1, keepdims=True) / 2, "each channel was normalised"),
        (np.where(FOUR, PAIRS[:, ::-1], PAIRS), "contradicts itself"),
    ],
)
def test_the_check_up_names_a_fault(tmp_path, pairs, words):
    assert words in " ".join(run_json("inspect", folder_of(tmp_path, pairs))["warnings"])
    assert words in converted(tmp_path / "in")[2]


@pytest.mark.parametrize("gain", [0, 0.01])
def test_a_dead_ear_is_refused(tmp_path, gain):
    words = ["upsample", folder_of(tmp_path, right_times(gain)), "-o", tmp_path / "a.sofa"]
    assert "the right ear is" in run(*words, status=1).stderr


def test_polarity_and_balance_are_put_right(tmp_path):
    found, positions, _ = converted(folder_of(tmp_path, right_times(-0.6)), "--balance")
    assert np.abs(found - 0.2 * 0.6**0.5 * responses(positions, 1, samples=256)).max() < 0.003


def test_four_directions_at_ear_height_are_one_ring(tmp_path):
    ring = np.array([(azimuth, 0, 1) for azimuth in (0, 90, 180, 270)], float)
    assert "one ring" in " ".join(run_json("inspect", folder_of(tmp_path, responses(ring, 1) / 4, ring))["warnings"])


def test_uneven_latency_is_evened_out(tmp_path):
    late = [np.roll(pair, 70 * (i % 2), -1) for i, pair in enumerate(PAIRS)]
    assert np.ptp(np.abs(converted(folder_of(tmp_path, late))[0]).argmax(-1).mean(1)) < 24


@pytest.mark.parametrize("channels", [14, 7])
def test_a_file_for_hesuvi_reads_back(tmp_path, channels):
    speakers = np.array([(azimuth, 0, 1) for azimuth in (30, 90, 150, 0, 330, 270, 210)], float)
    run(
        "convert", folder_of(tmp_path, responses(speakers, 1) / 4, speakers), "--to", "hesuvi", "-o", tmp_path / "h.wav"
    )
    sound = soundfile.read(tmp_path / "h.wav")[0]
    assert np.abs(np.fft.rfft(sound, 1024, axis=0)).max() == pytest.approx(1, abs=0.01)
    soundfile.write(tmp_path / "h.wav", sound[:, :channels], 48000, "FLOAT")
    found, positions, _ = converted(tmp_path / "h.wav")
    expected = responses(positions, 1)
    assert len(found) == 7 and np.abs(found / found.max() - expected / expected.max()).max() < 1e-3


def test_a_file_for_each_ear_and_a_later_take(tmp_path):
    (tmp_path / "in").mkdir()
    for (azimuth, elevation, _), pair in zip(HOME_DIRECTIONS, PAIRS, strict=True):
        for ear, response in zip("LR", pair, strict=True):
            soundfile.write(tmp_path / f"in/az{azimuth:g}_el{elevation:g}_{ear}.wav", response, 48000, "FLOAT")
    found, positions, _ = converted(tmp_path / "in")
    assert np.abs(found - 0.2 * responses(positions, 1, samples=256)).max() < 1e-6
    (tmp_path / "again").mkdir()
    first = next(iter(folder_of(tmp_path / "again", PAIRS).iterdir()))
    soundfile.write(first.with_stem(first.stem + "_take2"), 1.1 * soundfile.read(first)[0], 48000, "FLOAT")
    found, _, said = converted(first.parent)
    assert first.name in said and "_take2.wav" in said and len(found) == 14 and np.sum(found**2) > np.sum(PAIRS**2)
