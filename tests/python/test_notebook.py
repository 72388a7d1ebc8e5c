"""What people do in a notebook, and in programs with threads and child processes."""

import os
import pickle
import subprocess
import sys
from xml.etree import ElementTree

import auricle
import numpy as np
import pytest
from helpers import ROOT, SMALL, build_plugin, grid, levels, responses
from matplotlib.figure import Figure


def run_python(code, folder):
    """In a process of its own, which must print nothing on standard error."""
    env = os.environ | {"PYTHONPATH": str(ROOT / "python")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=env, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_an_hrtf_is_indexed_by_direction(listener):
    hrtf = auricle.read(listener)
    above = hrtf.directions[:, 1] > 0
    assert np.array_equal(hrtf[above].responses, hrtf.responses[above]) and len(hrtf[2:5]) == 3
    one = hrtf[hrtf.nearest(-92, 1)]
    assert len(one) == 1 and abs(one.directions[0, 0] - 270) <= 10 and one.attributes == hrtf.attributes
    hrtf[:2].responses[:] = 0
    assert hrtf.responses[:2].any() and sum(1 for _ in hrtf) == len(hrtf)
    for slip in (lambda: hrtf[len(hrtf)], lambda: hrtf[0, 1]):
        with pytest.raises(IndexError):
            slip()
    with pytest.raises(TypeError, match="responses"):
        np.asarray(hrtf)


def test_magnitudes_and_itds(listener):
    hrtf = auricle.read(listener)
    assert np.abs(hrtf.magnitudes_db - levels(listener)).max() < 0.01 and hrtf.frequencies[-1] == hrtf.sample_rate / 2
    clicks = np.zeros((2, 2, 256))
    clicks[0, 0, 52] = clicks[0, 1, 40] = clicks[1, :, 40] = 1
    late = auricle.Hrtf(clicks, [[270, 0], [90, 0]], 48000, delays=[[0, 0], [0, 24]])
    assert late.itds == pytest.approx([250e-6, -500e-6], abs=2e-6)


def test_plots_show_the_listeners_own_values():
    hrtf = auricle.Hrtf(responses(grid(), 1), grid(), 48000, attributes={"License": "<b>& co"})
    ax = hrtf.plot_plane("horizontal", "right", ax=Figure().subplots())
    assert np.allclose(ax.collections[0].get_array()[180], hrtf.magnitudes_db[hrtf.nearest(0, 0), 1])
    picture = hrtf.plot_map("itd", ax=Figure().subplots()).collections[0].get_array()
    assert picture[45, 135] < -300 < 300 < picture[45, 45] and np.ma.is_masked(picture[0, 0])
    for slip in (lambda: hrtf.plot_plane("sagital"), lambda: hrtf.plot_map(30000), lambda: hrtf.plot_map(ear=0)):
        with pytest.raises(ValueError):
            slip()
    text = " ".join(ElementTree.fromstring(hrtf._repr_html_()).itertext())
    assert f"Directions {len(hrtf)}" in text and "<b>& co" in text


def test_a_model_is_pickled_with_its_weights(model, listener, tmp_path):
    sparse = auricle.subsample(auricle.read(listener), "cube20")
    for loaded in (auricle.Model(), auricle.Model(model)):
        expected = auricle.upsample(sparse, "cube20", model=loaded).responses
        assert np.array_equal(
            auricle.upsample(sparse, "cube20", model=pickle.loads(pickle.dumps(loaded))).responses, expected
        )


def test_a_plugin_that_was_built_again_is_loaded_again(collection, tmp_path):
    source = (ROOT / "examples/new_model/new_model.c").read_text()
    for name, channels in (("old", 64), ("new", 32)):
        (tmp_path / f"{name}.c").write_text(source.replace('channels", 64', f'channels", {channels}'))
        os.rename(build_plugin(tmp_path / f"{name}.c", tmp_path), tmp_path / f"{name}.built")
    (tmp_path / "a.ini").write_text("[model]\nname = attention\n[train]\nepochs = 1\n[data]\nbins = 8\n")
    code = f"""
import auricle, os, pickle, pytest, subprocess, sys, warnings
warnings.simplefilter("ignore")
for name, channels in (("old", 64), ("new", 32)):
    os.replace(name + ".built", "mine.so")
    auricle.load_plugin("mine.so")
    done = auricle.train("a.ini", {str(collection)!r}, out=name, verbose=False)
    assert f"channels = {{channels}}" in (done.folder / "config.ini").read_text()
unpickle = "import pickle, sys; pickle.load(sys.stdin.buffer)"
subprocess.run([sys.executable, "-c", unpickle], input=pickle.dumps(auricle.Model(done)), check=True)
with open("mine.so", "ab") as file:
    file.write(b"more")
with pytest.raises(auricle.Error, match="written over"):
    auricle.load_plugin("mine.so")
"""
    run_python(code, tmp_path)


def test_a_second_thread_prints_nothing(listener, tmp_path):
    code = f"""
import auricle, concurrent.futures
auricle.read({str(listener)!r})
click = auricle.Hrtf([[[1] + [0] * 63] * 2], [[0, 0]], 48000)
for job in (lambda: auricle.read({str(listener)!r}), lambda: click.write("a.sofa")):
    concurrent.futures.ThreadPoolExecutor(1).submit(job).result()
"""
    run_python(code, tmp_path)


def test_a_child_works_whatever_other_threads_were_doing(collection, listener, tmp_path):
    settings = dict(setting.split("=") for setting in SMALL["restorer"]) | {"train.epochs": 10**6}
    code = f"""
import auricle, multiprocessing, threading, time, warnings
warnings.simplefilter("ignore")
def work():
    auricle.upsample(auricle.subsample(auricle.read({str(listener)!r}), "cube20"), "cube80", method="sh")
    assert (auricle.nn.ones(300, 300) @ auricle.nn.ones(300, 300)).sum() == 300**3
def stop_if_asked(_=None):
    started.set()
    if asked.is_set():
        raise SystemExit
def repeat():
    while not stop_if_asked():
        work()
def train():
    auricle.train("restorer", {str(collection)!r}, set={settings}, verbose=False, callback=stop_if_asked)
work()
for job in (repeat, train):
    started, asked = threading.Event(), threading.Event()
    thread = threading.Thread(target=job)
    thread.start()
    started.wait()
    for _ in range(4):
        time.sleep(0.02)
        child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
        child.start()
        child.join(60)
        assert child.exitcode == 0
    asked.set()
    thread.join()
"""
    run_python(code, tmp_path)
