"""The Python package gives what the commands give."""

import os
import signal
import subprocess
import sys
import threading
import time

import auricle
import numpy as np
import pytest
import sofar
import soundfile
from helpers import HOME_DIRECTIONS, ROOT, SMALL, grid, levels, read, responses, run, run_json, small_words, tensors

SETTINGS = dict(setting.split("=") for setting in SMALL["restorer"]) | {"train.epochs": 2}


@pytest.mark.parametrize("how", [{}, {"method": "sh", "order": 2}, {"model": None}])
def test_upsampling_and_scores_are_the_commands(listener, model, tmp_path, how):
    how = {key: value or model for key, value in how.items()}
    run("subsample", listener, "--layout", "cube20", "-o", tmp_path / "s.sofa")
    flags = [word for key, value in how.items() for word in (f"--{key}", value)]
    run("upsample", tmp_path / "s.sofa", *flags, "--grid", listener, "-o", tmp_path / "d.sofa")
    reference = auricle.read(listener)
    sparse = auricle.subsample(reference, "cube20")
    dense = auricle.upsample(sparse, grid=reference.directions, **how)
    assert np.abs(dense.responses - read(tmp_path / "d.sofa")).max() < 1e-4 * np.abs(dense.responses).max()
    assert dense.attributes["License"] == "CC BY 4.0, Universität" and (dense.expected_lsd is None) == bool(how)
    expected = run_json("eval", listener, tmp_path / "d.sofa", "--exclude", tmp_path / "s.sofa")
    assert auricle.evaluate(reference, dense, exclude=sparse) == pytest.approx(expected, rel=1e-3)


def test_rendering_is_the_commands(listener, trained, tmp_path):
    mono = np.random.default_rng(0).uniform(-0.1, 0.1, 9000).astype(np.float32)
    poses = np.array([[np.cos(t), np.sin(t), 0, 0, 0, 0, 1] for t in np.linspace(0, 2, 26)], np.float32)
    np.savetxt(tmp_path / "p.txt", poses)
    soundfile.write(tmp_path / "in.wav", mono, 44100, "FLOAT")
    for flags, how in (
        (["--sofa", listener], {"hrtf": auricle.read(listener)}),
        (["--model", trained("tcn")], {"model": trained("tcn")}),
    ):
        run("render", tmp_path / "in.wav", "--pose", tmp_path / "p.txt", *flags, "-o", tmp_path / "out.wav")
        expected = soundfile.read(tmp_path / "out.wav")[0]
        found = auricle.render(mono, poses[:, :3], sample_rate=44100, **how)
        assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


def test_training_is_the_commands(collection, tmp_path):
    run(*small_words("restorer", collection, tmp_path / "a"), "--threads", 1)
    with pytest.warns(auricle.AuricleWarning, match="worse than"):
        done = auricle.train("restorer", collection, out=tmp_path / "b", set=SETTINGS, threads=1)
    assert tensors(tmp_path / "a/last.h5") == tensors(done.folder / "last.h5")
    assert len(done.metrics) == 2 and done.summary["model"] == "restorer"
    auricle.Model(done).export(tmp_path / "m.onnx")
    assert (tmp_path / "m.onnx").stat().st_size


def test_ctrl_c_stops_training_with_a_checkpoint_while_python_runs(collection, tmp_path):
    def interrupt():
        while not (tmp_path / "metrics.jsonl").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt, match="resume"):
        auricle.train("restorer", [collection], out=tmp_path, set=SETTINGS | {"train.epochs": 10**6}, verbose=False)
    signal.signal(signal.SIGINT, before)
    assert run_json("inspect", tmp_path / "last.h5")["resumable"]


def test_errors_and_warnings_are_pythons(tmp_path):
    with pytest.raises(auricle.Error, match="nothing.sofa"):
        auricle.read(tmp_path / "nothing.sofa")
    with pytest.raises(auricle.Error, match="train.epoch"):
        auricle.train("restorer", tmp_path, out=tmp_path / "run", set={"train.epoch": 1})
    with pytest.raises(ValueError, match=r"expected \[n, 2, samples\]"):
        auricle.Hrtf(np.zeros((4, 64)), np.zeros((4, 2)), 48000)
    ring = auricle.Hrtf(responses(HOME_DIRECTIONS[:8], 1), HOME_DIRECTIONS[:8], 48000)
    with pytest.warns(auricle.AuricleWarning, match="one ring") as warned:
        auricle.upsample(ring, "cube5")
    assert warned[0].filename == __file__
    ring.responses[0, 0, 0] = np.nan
    with pytest.raises(auricle.Error, match="NaN"):
        auricle.upsample(ring)
    ring.responses = ring.responses[:3]
    with pytest.raises(ValueError, match="directions"):
        auricle.upsample(ring)
    with pytest.raises(auricle.Error, match="too short"):
        auricle.render(np.ones(48000), np.ones((5, 3)), hrtf=auricle.Hrtf(responses(grid(), 1), grid(), 48000))


def test_sofar_and_back(listener):
    hrtf = auricle.read(listener)
    hrtf.delays += 3
    sofa = hrtf.to_sofar()
    assert isinstance(sofa, sofar.Sofa) and np.array_equal(sofa.Data_IR, hrtf.responses)
    again = auricle.Hrtf.from_sofar(sofa)
    assert np.array_equal(again.responses, hrtf.responses) and np.array_equal(again.delays, hrtf.delays)
    assert np.abs(again.directions - hrtf.directions).max() < 1e-9 and again.attributes == hrtf.attributes
    assert auricle.convert(again, sample_rate=44100, length=100).responses.shape[2] == 100


def test_the_loaders_tensors(listener):
    hrtf = auricle.read(listener)
    cube, angles = auricle.cubed_sphere(hrtf, bins=64)
    truth = 20 * np.log10(np.abs(np.fft.rfft(responses(angles.reshape(-1, 2), 99))))[..., 1:]
    assert cube.shape == (5, 16, 16, 2, 64) and np.median(np.abs(cube.reshape(truth.shape) - truth)) < 1
    assert np.array_equal(auricle.cubed_sphere(hrtf, 2, bins=64)[0], cube[:, ::8, ::8])
    interpolated, measured = auricle.sh_pairs(hrtf, bins=64)
    assert np.ptp(measured - levels(listener)[..., 1:]) < 1e-2
    assert np.median(np.abs(interpolated - measured)[..., :2]) < 1


def test_a_plugin_loads(attention, collection, tmp_path):
    """In a process of its own, since a plug-in stays loaded."""
    config, settings = ROOT / "examples/new_model/new_model.ini", {"train.epochs": 1, "data.bins": 8}
    code = (
        f"import auricle; auricle.load_plugin('{attention}'); auricle.train('{config}', '{collection}', set={settings})"
    )
    subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"PYTHONPATH": ROOT / "python"}, check=True
    )
    assert (tmp_path / "runs/new_model/best.h5").exists()
