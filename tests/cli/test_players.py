"""What Auricle writes is what a player needs."""

import shutil
import subprocess

import netCDF4
import numpy as np
import pytest
import soundfile
from helpers import HOME_DIRECTIONS, levels, read, responses, run, run_json, unit_vectors, write_sofa

RATE = 48000
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    path = tmp_path_factory.mktemp("players") / "sparse.sofa"
    return write_sofa(path, HOME_DIRECTIONS, responses(HOME_DIRECTIONS, 4, samples=256).astype(np.float32))


@pytest.fixture(scope="module")
def dense(sparse):
    run("upsample", sparse, "--grid", "15deg", "-o", sparse.with_name("dense.sofa"))
    return sparse.with_name("dense.sofa")


def left_over_right_db(sound):
    return 10 * np.log10(np.sum(sound[:, 0] ** 2) / np.sum(sound[:, 1] ** 2))


@pytest.mark.parametrize("method", ["", "nearest", "barycentric", "sh", "kriging"])
def test_measured_directions_come_out_as_they_went_in_and_join_smoothly(collection, tmp_path, method):
    data = responses(HOME_DIRECTIONS, 4, samples=256)
    data[2, 1] += 0.9 * np.roll(data[2, 1], 12)  # the far ear hears two arrivals
    source = write_sofa(tmp_path / "a.sofa", HOME_DIRECTIONS, data.astype(np.float32))
    np.savetxt(tmp_path / "grid.txt", np.concatenate([HOME_DIRECTIONS[:, :2], HOME_DIRECTIONS[:, :2] + [0.7, 0]]))
    how = ["--method", method] * bool(method) + ["--prior", collection] * (method == "kriging")
    run("upsample", source, *how, "--keep-all", "--grid", tmp_path / "grid.txt", "-o", tmp_path / "b.sofa")
    same, beside = np.split(read(tmp_path / "b.sofa"), 2)
    assert same.tobytes() == read(source).tobytes()
    scores = run_json("eval", source, write_sofa(tmp_path / "c.sofa", HOME_DIRECTIONS, beside))
    assert scores["lsd_db"] < 0.8 and scores["itd_us"] < 15


def test_rendering_does_not_dip_between_arrivals(tmp_path):
    positions = np.array([(azimuth, 0, 1) for azimuth in range(0, 360, 30)], float)
    data = np.zeros((len(positions), 2, 128))
    data[0::2, :, 20] = data[1::2, :, 45] = 0.5
    soundfile.write(tmp_path / "click.wav", np.eye(1, 9600, 2400)[0], RATE, "FLOAT")
    source = write_sofa(tmp_path / "a.sofa", positions, data)
    for azimuth in np.radians([5, 15, 255]):
        (tmp_path / "pose.txt").write_text(f"{np.cos(azimuth)} {-np.sin(azimuth)} 0 0 0 0 1")
        run(
            "render",
            tmp_path / "click.wav",
            "--pose",
            tmp_path / "pose.txt",
            "--sofa",
            source,
            "-o",
            tmp_path / "o.wav",
        )
        gains = np.abs(np.fft.rfft(soundfile.read(tmp_path / "o.wav")[0], RATE, axis=0))[200:8000]
        assert np.abs(20 * np.log10(gains / 0.5)).max() < 1


def test_an_even_grid_is_what_makemhr_wants(dense):
    positions = read(dense, "SourcePosition").round(6)
    assert np.array_equal(np.unique(positions[:, 1]), np.arange(-90, 91, 15))
    for elevation in range(-90, 91, 15):
        azimuths = np.sort(positions[positions[:, 1] == elevation, 0])
        assert np.allclose(azimuths, np.arange(len(azimuths)) * 360 / len(azimuths))


def test_the_diffuse_field_comes_out_flat(dense, tmp_path):
    run("convert", dense, "--equalise", "diffuse-field", "-o", tmp_path / "a.sofa")
    areas = np.cos(np.radians(read(dense, "SourcePosition")[:, 1]))
    for path, flat in ((dense, False), (tmp_path / "a.sofa", True)):
        power = np.average(np.mean(10 ** (levels(path) / 10), 1), 0, areas)[1:85]
        assert (np.abs(10 * np.log10(power)).max() < 1) == flat


def test_headphones_are_undone_but_for_their_notches(sparse, tmp_path):
    f = np.fft.rfftfreq(256, 1 / RATE)
    resonance_db = np.outer([8, -6], np.exp(-(((f - 4000) / 1500) ** 2)))
    notch_db = -50 * np.exp(-(((f - 12000) / 1500) ** 4))
    soundfile.write(
        tmp_path / "h.wav", np.roll(np.fft.irfft(10 ** ((resonance_db + notch_db) / 20)), 100, 1).T / 4, RATE
    )
    run("convert", sparse, "--headphones", tmp_path / "h.wav", "-o", tmp_path / "a.sofa")
    gain_db = levels(tmp_path / "a.sofa") - levels(sparse)
    assert np.ptp((gain_db + resonance_db)[..., (f > 200) & (f < 8000)]) < 1
    assert gain_db.max() < 20


def test_rate_and_length(sparse, tmp_path):
    run("upsample", sparse, "--rate", 44100, "--length", 200, "--grid", sparse, "-o", tmp_path / "a.sofa")
    found = run_json("inspect", tmp_path / "a.sofa")
    assert (found["sample_rate"], found["samples"]) == (44100, 200)
    new, old = np.fft.rfft(read(tmp_path / "a.sofa"), 441), np.fft.rfft(read(sparse), 480)
    assert np.abs(20 * np.log10(np.abs(new[..., 2:150] / old[..., 2:150]))).max() < 0.5


def test_a_folder_of_wav_files_reads_back(sparse, tmp_path):
    run("convert", sparse, "--to", "wav-folder", "-o", tmp_path / "wav")
    assert run_json("eval", tmp_path / "wav", sparse)["lsd_db"] == 0
    assert "wav" in run("convert", sparse, "--to", "wav-folder", "-o", tmp_path / "wav", status=1).stderr


def test_hesuvis_channels_are_in_its_order(dense, tmp_path):
    run("convert", dense, "--to", "hesuvi", "-o", tmp_path / "h.wav")
    azimuths = {"FL": 30, "SL": 90, "BL": 150, "FC": 0, "FR": -30, "SR": -90, "BR": -150}
    order = [
        "FL-l",
        "FL-r",
        "SL-l",
        "SL-r",
        "BL-l",
        "BL-r",
        "FC-l",
        "FR-r",
        "FR-l",
        "SR-r",
        "SR-l",
        "BR-r",
        "BR-l",
        "FC-r",
    ]
    directions = unit_vectors(read(dense, "SourcePosition"))
    nearest = (unit_vectors(np.array([[azimuths[name[:2]], 0] for name in order])) @ directions.T).argmax(1)
    expected = read(dense)[nearest, ["lr".index(name[3]) for name in order]]
    expected /= np.abs(np.fft.rfft(expected, 8 * 256)).max()
    assert np.abs(soundfile.read(tmp_path / "h.wav")[0].T[:, :256] - expected).max() < 1e-6


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["upsample"], "x.wav"),
        (["subsample", "--layout", "lap3"], "x.txt"),
        (["convert", "--to", "hesuvi"], "x.sofa"),
        (["convert", "--to", "wav-folder"], "x.sofa"),
        (["convert", "--to", "sofa"], "x.flac"),
    ],
)
def test_a_suffix_never_lies(sparse, tmp_path, words, name):
    assert name in run(*words, sparse, "-o", tmp_path / name, status=2).stderr
    assert not list(tmp_path.iterdir())


def through_ffmpeg(folder, channel, graph, *inputs):
    """Noise in one channel of FL FR FC LFE BL BR SL SR."""
    sound = np.zeros((9600, 8))
    sound[:, channel] = np.random.default_rng(0).uniform(-0.1, 0.1, len(sound))
    sound.astype("<f4").tofile(folder / "in.raw")
    words = [
        "ffmpeg",
        "-v",
        "error",
        "-f",
        "f32le",
        "-ar",
        str(RATE),
        "-channel_layout",
        "7.1",
        "-i",
        folder / "in.raw",
    ]
    done = subprocess.run([*words, *inputs, "-filter_complex", graph, "-f", "f32le", "-"], capture_output=True)
    assert done.returncode == 0, done.stderr
    return np.frombuffer(done.stdout, "<f4").reshape(-1, 2)


@needs_ffmpeg
@pytest.mark.parametrize(("channel", "side"), [(0, 1), (1, -1), (4, 1), (5, -1), (6, 1), (7, -1)])
def test_ffmpeg_plays_each_source_on_its_side(dense, tmp_path, channel, side):
    assert side * left_over_right_db(through_ffmpeg(tmp_path, channel, f"sofalizer=sofa={dense}")) > 2
    run("convert", dense, "--to", "hesuvi", "-o", tmp_path / "h.wav")
    channels = soundfile.read(tmp_path / "h.wav")[0]
    inputs = []
    for n, pair in enumerate([(0, 1), (8, 7), (6, 13), (6, 13), (4, 5), (12, 11), (2, 3), (10, 9)]):
        soundfile.write(tmp_path / f"{n}.wav", channels[:, pair], RATE, "FLOAT")
        inputs += ["-i", tmp_path / f"{n}.wav"]
    played = through_ffmpeg(tmp_path, channel, "headphone=map=FL|FR|FC|LFE|BL|BR|SL|SR", *inputs)
    assert side * left_over_right_db(played) > 2


def test_a_long_licence_is_kept_whole(sparse, tmp_path):
    licence = "Jede Nutzung ist für die Forschung frei. " * 300
    shutil.copy(sparse, tmp_path / "a.sofa")
    with netCDF4.Dataset(tmp_path / "a.sofa", "a") as file:
        file.License = licence
    run("upsample", tmp_path / "a.sofa", "--grid", "cube20", "-o", tmp_path / "b.sofa")  # which libmysofa has loaded
    assert run_json("inspect", tmp_path / "b.sofa")["license"].strip() == licence.strip()


def test_what_libmysofa_could_not_load_is_trimmed_or_refused_beforehand(sparse, tmp_path):
    source = write_sofa(tmp_path / "a.sofa", HOME_DIRECTIONS, np.pad(read(sparse), [(0, 0), (0, 0), (0, 16128)]))
    assert "trimmed" in run("upsample", source, "--method", "nearest", "-o", tmp_path / "b.sofa").stderr
    assert read(tmp_path / "b.sofa").shape[2] <= 512
    said = run("upsample", sparse, "--length", 16384, "-o", tmp_path / "c.sofa", status=1).stderr
    assert "--length" in said and "--grid" in said


def test_an_orbit_passes_left_and_then_right(dense, tmp_path):
    soundfile.write(tmp_path / "in.wav", np.random.default_rng(0).uniform(-0.1, 0.1, RATE), RATE)
    run("render", tmp_path / "in.wav", "--orbit", "--sofa", dense, "-o", tmp_path / "out.wav")
    first, second = np.array_split(soundfile.read(tmp_path / "out.wav")[0], 2)
    assert left_over_right_db(first) > 2 and left_over_right_db(second) < -2


def test_equalising_changes_no_ild_in_the_bass(tmp_path):
    data = responses(HOME_DIRECTIONS, 4)
    data = np.diff(data, prepend=0) + 0.05 * data  # a small loudspeaker, whose equaliser rings for long
    source = write_sofa(tmp_path / "a.sofa", HOME_DIRECTIONS, data)
    run("convert", source, "--equalise", "diffuse-field", "-o", tmp_path / "b.sofa")
    before, after = (np.abs(np.fft.rfft(x, 4800))[..., 10:100] for x in (data, read(tmp_path / "b.sofa")))
    assert np.abs(np.diff(20 * np.log10(after / before), axis=1)).max() < 0.5


def test_no_direction_arrives_late_from_below(dense):
    """makemhr would shrink every ITD to make room for it."""
    assert np.ptp(np.abs(read(dense)).argmax(-1)) <= 63
