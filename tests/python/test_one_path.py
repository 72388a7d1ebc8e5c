"""For each job, the command, a C program on the library and the Python package give the same bits."""

import json
import subprocess

import auricle
import netCDF4
import numpy as np
import pytest
import soundfile
from helpers import (
    BUILD,
    HOME_DIRECTIONS,
    ROOT,
    SMALL,
    read,
    responses,
    run,
    run_json,
    small_words,
    tensors,
    write_sofa,
)

pytestmark = [pytest.mark.filterwarnings("ignore::auricle.AuricleWarning")]
WAYS = ("command", "library", "python")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    program = tmp_path_factory.mktemp("jobs") / "jobs"
    flags = [f"-I{ROOT}/include", f"-L{BUILD}/lib", f"-Wl,-rpath,{BUILD}/lib", "-lauricle"]
    subprocess.run(["cc", ROOT / "tests/python/jobs.c", *flags, "-o", program], check=True)

    def call(*words, sound=None):
        done = subprocess.run([program, *map(str, words)], input=sound, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return call


@pytest.fixture(scope="module")
def echoing(tmp_path_factory):
    """Measurements in a room, which every job must gate alike."""
    data = np.pad(responses(HOME_DIRECTIONS, 3), ((0, 0), (0, 0), (0, 896)))
    return write_sofa(
        tmp_path_factory.mktemp("room") / "room.sofa", HOME_DIRECTIONS, data + 0.4 * np.roll(data, 300, -1)
    )


def assert_same_files(folder):
    def content(path):
        with netCDF4.Dataset(path) as file:
            names = ("Data.IR", "Data.Delay", "Data.SamplingRate", "SourcePosition")
            arrays = [file[name][:].tobytes() for name in names]
            return arrays, file.History

    command, *others = (folder / f"{way}.sofa" for way in WAYS)
    assert read(command).any()
    for other in others:
        assert content(other) == content(command), other.name
    return content(command)[1]


@pytest.mark.quick
def test_subsample(library, echoing, tmp_path):
    run("subsample", echoing, "--layout", "lap5", "-o", tmp_path / "command.sofa")
    library("subsample", echoing, "lap5", tmp_path / "library.sofa")
    auricle.subsample(auricle.read(echoing), "lap5").write(tmp_path / "python.sofa")
    assert "of 14 directions" in assert_same_files(tmp_path)


@pytest.mark.quick
@pytest.mark.parametrize("how", ["shipped", "nearest", "barycentric", "sh"])
def test_upsample(library, echoing, tmp_path, how):
    method = None if how == "shipped" else how
    run(
        "upsample", echoing, *(["--method", how] if method else []), "--grid", "cube20", "-o", tmp_path / "command.sofa"
    )
    library("upsample", how, echoing, "cube20", tmp_path / "library.sofa")
    auricle.upsample(auricle.read(echoing), "cube20", method=method).write(tmp_path / "python.sofa")
    assert_same_files(tmp_path)
    late = read(tmp_path / "command.sofa")[..., 280:]
    assert np.sum(late**2) < 1e-3 * np.sum(read(tmp_path / "command.sofa") ** 2)


def test_upsample_trims_what_players_could_not_load(library, tmp_path):
    data = np.pad(responses(HOME_DIRECTIONS, 3), ((0, 0), (0, 0), (0, 16384 - 128)))
    long = write_sofa(tmp_path / "long.sofa", HOME_DIRECTIONS, data)
    assert "trimmed" in run("upsample", long, "--method", "nearest", "-o", tmp_path / "command.sofa").stderr
    library("upsample", "nearest", long, "cube1280", tmp_path / "library.sofa")
    auricle.upsample(auricle.read(long), method="nearest", trim=True).write(tmp_path / "python.sofa")
    assert_same_files(tmp_path)
    assert auricle.upsample(auricle.read(long), method="nearest").responses.shape[2] == 16384


@pytest.mark.quick
def test_convert(library, echoing, tmp_path):
    finished = auricle.convert(auricle.read(echoing), sample_rate=44100, diffuse_field=True)
    for form, suffix in (("sofa", "sofa"), ("hesuvi", "wav")):
        command, in_c, in_python = (tmp_path / f"{way}.{suffix}" for way in WAYS)
        run("convert", echoing, "--rate", 44100, "--equalise", "diffuse-field", "--to", form, "-o", command)
        library("convert", echoing, form, in_c)
        finished.write(in_python, to=form)
    assert_same_files(tmp_path)
    command, in_c, in_python = (soundfile.read(tmp_path / f"{way}.wav")[0] for way in WAYS)
    assert command.any() and (command == in_c).all() and (command == in_python).all()


@pytest.mark.quick
def test_evaluate(library, listener, tmp_path):
    sparse, dense = tmp_path / "sparse.sofa", tmp_path / "dense.sofa"
    run("subsample", listener, "--layout", "lap19", "-o", sparse)
    run("upsample", sparse, "--method", "barycentric", "--grid", listener, "-o", dense)
    expected = run_json("eval", listener, dense, "--exclude", sparse, "--tsui")
    assert json.loads(library("evaluate", listener, dense, sparse)) == expected
    assert auricle.evaluate(auricle.read(listener), auricle.read(dense), exclude=sparse, tsui=True) == expected


@pytest.mark.quick
def test_inspect(library, echoing):
    expected = run_json("inspect", echoing)
    assert "cleaning" in expected
    assert json.loads(library("inspect", echoing)) == expected == auricle.inspect(echoing)


def test_suggest(library, echoing):
    expected = np.loadtxt(run("suggest", "--count", 2, "--have", echoing).stdout.splitlines(), skiprows=1)
    assert (np.loadtxt(library("suggest", echoing).splitlines()) == expected).all()
    assert (auricle.suggest(2, auricle.read(echoing)) == expected).all()
    for count in (0, 201):
        with pytest.raises(auricle.Error, match="1 to 200"):
            auricle.suggest(count)


def test_sample(library, tmp_path):
    run("sample", "--count", 1, "--seed", 5, "-o", tmp_path / "command")
    library("sample", tmp_path / "library")
    auricle.sample(1, tmp_path / "python", seed=5)
    assert len({(tmp_path / way / "synthetic_0001.sofa").read_bytes() for way in WAYS}) == 1


def test_measure_and_deconvolve(library, tmp_path):
    run("measure", "--count", 7, "-o", tmp_path / "command")
    library("measure", tmp_path / "library")
    auricle.measure(tmp_path / "python", 7)
    for file in (tmp_path / "command").iterdir():
        assert len({(tmp_path / way / file.name).read_bytes() for way in WAYS}) == 1
    sweep, folder = tmp_path / "command/sweep.wav", tmp_path / "recordings"
    folder.mkdir()
    for (azimuth, elevation, _), pair in zip(HOME_DIRECTIONS[:4], responses(HOME_DIRECTIONS[:4], 3), strict=True):
        heard = np.transpose([np.convolve(soundfile.read(sweep)[0], ear) for ear in pair])
        soundfile.write(folder / f"{elevation:g}_{azimuth:g}.wav", heard / 4, 48000, "FLOAT")
    flags = ["--names", "{el}_{az}", "--sweep", sweep, "--balance", "--length", 256]
    run("convert", folder, *flags, "-o", tmp_path / "command.sofa")
    library("deconvolve", folder, "{el}_{az}", sweep, tmp_path / "library.sofa")
    read_in_python = auricle.read(folder, names="{el}_{az}", sweep=sweep, balance=True)
    auricle.convert(read_in_python, length=256).write(tmp_path / "python.sofa")
    assert "deconvolved" in assert_same_files(tmp_path)


def test_train_and_export(library, collection, trained, tmp_path):
    settings = [*SMALL["field"], "train.epochs=2"]
    run(*small_words("field", collection, tmp_path / "command"))
    library("train", "field", collection, tmp_path / "library", *settings)
    auricle.train("field", collection, out=tmp_path / "python", set=dict(setting.split("=") for setting in settings))
    expected, *others = (tensors(tmp_path / way / "last.h5") for way in WAYS)
    assert others == [expected] * 2
    for suffix in ("onnx", "safetensors"):
        run("export", tmp_path / "command", "-o", tmp_path / f"command.{suffix}")
        library("export", tmp_path / "command", tmp_path / f"library.{suffix}")
        auricle.Model(tmp_path / "command").export(tmp_path / f"python.{suffix}")
        assert len({(tmp_path / f"{way}.{suffix}").read_bytes() for way in WAYS}) == 1


def test_extract(library, trained, tmp_path):
    run("extract", trained("tcn"), "--grid", "cube5", "-o", tmp_path / "command.sofa")
    library("extract", trained("tcn"), "cube5", tmp_path / "library.sofa")
    auricle.extract(trained("tcn"), "cube5").write(tmp_path / "python.sofa")
    assert_same_files(tmp_path)


def rendered(folder, mono, rate, *how):
    soundfile.write(folder / "in.wav", mono, rate, "FLOAT")
    (folder / "pose.txt").write_text("1 -1 0 0 0 0 1\n")
    run("render", folder / "in.wav", "--pose", folder / "pose.txt", *how, "-o", folder / "out.wav")
    return soundfile.read(folder / "out.wav", dtype="float32")[0]


@pytest.mark.parametrize("by_model", [pytest.param(False, marks=pytest.mark.quick), True])
def test_render(library, echoing, trained, tmp_path, by_model):
    mono = np.random.default_rng(0).uniform(-0.1, 0.1, 8820).astype(np.float32)
    source = trained("tcn") if by_model else echoing
    expected = rendered(tmp_path, mono, 44100, "--model" if by_model else "--sofa", source)
    how = {"model": source} if by_model else {"hrtf": auricle.read(source)}
    assert expected.any() and library("render", source, sound=mono.tobytes()) == expected.tobytes()
    assert (auricle.render(mono, [1, -1, 0], sample_rate=44100, **how) == expected).all()


@pytest.mark.parametrize("rate", [4000, 22050, pytest.param(44100, marks=pytest.mark.quick), 48000])
def test_a_stream_takes_every_rate_that_render_does(library, listener, tmp_path, rate):
    """Each takes its latency out in whole samples of its own rate, so the spectra are compared, and not the samples.
    They are compared up to a quarter of the rate, well below where the two resample differently."""
    click = np.zeros(8820, np.float32)
    click[1000] = 0.5
    expected = rendered(tmp_path, click, rate, "--sofa", listener)
    found = np.frombuffer(library("stream", listener, rate, sound=click.tobytes()), np.float32).reshape(-1, 2)
    assert np.abs(np.abs(found).argmax(0) - np.abs(expected).argmax(0)).max() <= 1
    ours, theirs = (np.abs(np.fft.rfft(x, 8192, axis=0))[100:2000] for x in (found, expected))
    assert np.abs(20 * np.log10(ours / theirs)).max() < 0.5


@pytest.mark.parametrize("window", [0, 10])
def test_a_chosen_window_holds_in_every_later_job(library, echoing, tmp_path, window):
    words = ["--method", "nearest", "--grid", "cube20", "--window", window]
    run("upsample", echoing, *words, "-o", tmp_path / "command.sofa")
    library("upsample_windowed", echoing, window, tmp_path / "library.sofa")
    given = auricle.read(echoing, window_ms=window)
    auricle.upsample(given, "cube20", method="nearest").write(tmp_path / "python.sofa")
    assert_same_files(tmp_path)
    assert (auricle.convert(auricle.subsample(given, given)).responses == given.responses).all()


def test_a_layout_excludes_what_subsampling_to_it_keeps(listener):
    reference = auricle.read(listener)
    few = auricle.subsample(reference, "cube20")
    estimate = auricle.upsample(few, reference, method="nearest")
    assert auricle.evaluate(reference, estimate, exclude="cube20") == auricle.evaluate(reference, estimate, exclude=few)


def test_options_that_cannot_work_are_named(listener):
    few = auricle.subsample(auricle.read(listener), "cube20")
    with pytest.warns(auricle.AuricleWarning, match="no effect"):
        auricle.upsample(few, "cube5", method="nearest", order=3)
    with pytest.warns(auricle.AuricleWarning, match="do not cover the sphere"):
        auricle.upsample(few, [(30, 0), (-30, 0)], method="nearest", diffuse_field=True)
    with pytest.raises(auricle.Error, match="the model is NULL"):
        auricle._library.call("au_suggest_layout", None, None, 1, np.zeros(2))
