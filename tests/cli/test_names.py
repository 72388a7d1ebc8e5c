"""A folder's names give the directions that they were made from, or an error, and never other directions."""

import json
import random
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import AURICLE, HOME_DIRECTIONS, read, responses, run, unit_vectors

LABELS = [("az", "el"), ("Az", "El"), ("azi", "ele"), ("azimuth", "elevation"), ("AZ", "EL"), ("a", "e"), ("", "")]
EXTRAS = ["P{n}", "S{n:03}", "E{n}", "A{n}", "subject{n}", "2024-03-{n:02}", "202403{n:02}", "take{t}", "{n}cm", "1.5m"]


def random_names(generator):
    """Returns the names by direction, and whether the labels are spelled out."""
    labels = generator.choice(LABELS)
    minus = generator.choice(["-", "\u2212", "\u2013", *["m"] * (len(labels[0]) > 1)])
    between, inside = generator.choice(["_", " ", ",", "__"]), generator.choice(["", "", "_", "="]) * bool(labels[0])
    width, fraction = generator.choice([0, 3]), generator.choice(["", "", ".0", ".5"])
    order = generator.choice([(0, 1), (1, 0)]) if labels[0] else (0, 1)
    before, after = (generator.sample(EXTRAS, generator.randrange(3)) for _ in range(2))
    signed, n = generator.random() < 0.5, generator.randrange(1, 29)
    names = {}
    for azimuth, elevation, _ in generator.sample(HOME_DIRECTIONS.tolist(), generator.randrange(3, 9)):
        angles = [azimuth - 360 * (signed and azimuth > 180), elevation]
        texts = [f"{minus * (angle < 0)}{abs(angle):0{width}.0f}{fraction}" for angle in angles]
        take = generator.randrange(1, 4)
        extras = [[extra.format(n=n, t=take) for extra in part] for part in (before, after)]
        fields = [*extras[0], *(labels[i] + inside + texts[i] for i in order), *extras[1]]
        names[between.join(fields) + ".wav"] = [np.copysign(abs(a) + float(fraction or 0), a + 0.0) for a in angles]
    return names, len(labels[0]) > 1


def write_folder(folder, names):
    """Each file's level tells which it is."""
    folder.mkdir()
    for i, name in enumerate(names):
        soundfile.write(folder / name, (1 + i) / 32 * responses(HOME_DIRECTIONS[:1], 0)[0].T, 48000, "FLOAT")


def assert_read_as(path, expected):
    order = np.argsort(np.abs(read(path)).max((1, 2)))
    found = unit_vectors(read(path, "SourcePosition")[order])
    assert np.abs(found - unit_vectors(np.array(expected, float))).max() < 1e-4


@pytest.mark.parametrize("seeds", [range(0, 60), range(60, 120)])
def test_no_name_is_misread(tmp_path, seeds):
    for seed in seeds:
        names, is_spelled_out = random_names(random.Random(seed))
        write_folder(tmp_path / str(seed), names)
        words = [AURICLE, "convert", tmp_path / str(seed), "--window", "0", "-o", tmp_path / f"{seed}.sofa"]
        done = subprocess.run(words, capture_output=True, text=True)
        print(json.dumps(names), done.stderr)
        if done.returncode or is_spelled_out:
            assert (done.returncode, "--names" in done.stderr) == ((0, False) if is_spelled_out else (1, True))
        if not done.returncode:
            assert_read_as(tmp_path / f"{seed}.sofa", list(names.values()))


@pytest.mark.parametrize(
    "names",
    [
        ["30_az_-15_el_1", "100_az_20_el_2", "200_az_45_el_3"],
        ["az30_el15down", "az100_el20up", "az200_el45up"],
        ["az30right_el15", "az100left_el20", "az0_el45"],
    ],
)
def test_names_that_may_mean_two_things_are_refused(tmp_path, names):
    write_folder(tmp_path / "in", [f"{name}.wav" for name in names])
    assert "--names" in run("inspect", tmp_path / "in", status=1).stderr


def test_a_pattern_settles_the_rest(tmp_path):
    write_folder(tmp_path / "in", ["7_-20_30.wav", "7_10_270.wav", "7_45_100.wav"])
    words = ["convert", tmp_path / "in", "--window", 0, "-o", tmp_path / "a.sofa"]
    assert "--names" in run(*words, status=1).stderr
    assert "one {az}" in run(*words, "--names", "*", status=2).stderr
    run(*words, "--names", "7_{el}_{az}")
    assert_read_as(tmp_path / "a.sofa", [(30, -20), (270, 10), (100, 45)])
