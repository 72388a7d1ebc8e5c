"""A subclass of nn.Upsampler gets what a plug-in in C gets."""

import os
import pickle
import subprocess
import sys
import threading
import traceback

import auricle
import auricle.nn as nn
import numpy as np
import pytest
from helpers import AURICLE, ROOT, assert_onnx_agrees, run, tensors, weights

pytestmark = pytest.mark.filterwarnings("ignore:the model ends")
RANF = ["--plugin", ROOT / "examples/python_model/model.py"]


@pytest.fixture(autouse=True)
def this_python(monkeypatch):
    monkeypatch.setenv("AURICLE_PYTHON", sys.executable)


class Small(nn.Upsampler):
    known, wanted, layout, bins = 5, 7, "cube5", 8

    def __init__(self, channels: int = 4, gain: float = 1, slip: str = ""):
        self.slip = slip
        self.layers = nn.Sequential(nn.Linear(3, channels), nn.BatchNorm(channels), nn.Dropout(0.1))
        self.head = nn.Linear(channels, 2 * self.bins)
        self.token = nn.Parameter(gain * nn.randn(channels))
        self.mean = nn.Buffer(nn.zeros(2 * self.bins))
        self.scales = nn.linspace(1, 2, channels)
        self.table = np.random.default_rng(None if slip == "unseeded" else 0).normal(size=3)
        self.calls = 0

    def prepare(self, listeners):
        self.mean = np.mean([listener.magnitude_db.mean(0) for listener in listeners], 0)
        if self.slip == "unsaved":
            self.deviation = 2
        if self.slip == "table":
            self.table[0] = 1

    def forward(self, known_directions, known_db, directions):
        x = self.layers(directions) * self.scales + self.token
        if self.training:
            x = x + 0.01 * nn.randn_like(x)
        y = self.head(x) + self.mean + known_db.mean(1, keepdim=True) + known_db.var(1, keepdim=True) / 100
        return SLIPS[self.slip](self, y) if self.slip in SLIPS else y


KEPT = []
STRAY = nn.Linear(16, 16)


def in_another_thread(function):
    errors = []

    def work():
        try:
            function()
        except auricle.Error as error:
            errors.append(error)

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    raise errors[0]


SLIPS = {
    "shape": lambda _, y: y @ y,
    "python": lambda _, y: y / len(y) + 1 / 0,
    "result": lambda _, y: y[:, :1],
    "late_layer": lambda _, y: nn.Linear(16, 16)(y),
    "stray_layer": lambda _, y: STRAY(y),
    "backward": lambda _, y: y.mean().backward(),
    "logarithm": lambda _, y: (y - 1000).log(),
    "thread": lambda _, y: in_another_thread(y.sum),
    "keep": lambda self, y: (KEPT.append((self, y, y.numpy())), y)[1],
    "stale": lambda _, y: (KEPT.append(y), y + KEPT[0].mean())[1],
    "count": lambda self, y: (setattr(self, "calls", self.calls + 1), y)[1],
    "item": lambda _, y: y / y.abs().max().item(),
}


def train(collection, folder, slip="", **options):
    settings = {"train.epochs": 2, "train.batch_size": 2, "small.slip": slip} | options.pop("set", {})
    return auricle.train(Small, collection, out=folder, set=settings, verbose=False, **options)


def test_the_tutorials_model_trains_to_the_same_bits_as_in_c(attention, collection, tmp_path):
    words = ["--config", ROOT / "examples/new_model/new_model.ini", "--data", collection, "--set", "data.bins=16"]
    for name, plugin in (("c", attention), ("python", ROOT / "examples/new_model/new_model.py")):
        run("train", "--plugin", plugin, *words, "--set", "train.epochs=5", "--out", tmp_path / name)
    assert tensors(tmp_path / "c/last.h5") == tensors(tmp_path / "python/last.h5")
    assert_onnx_agrees(tmp_path / "c", tmp_path, "--plugin", ROOT / "examples/new_model/new_model.py")


def test_a_run_that_its_callback_stopped_resumes_exactly(collection, tmp_path):
    seen = []

    def callback(metrics):
        seen.append((metrics, threading.current_thread()))
        auricle.subsample(auricle.read(next(collection.iterdir())), "cube5").write(tmp_path / "s.sofa")
        if metrics["epoch"] == 2:
            raise LookupError("enough")

    whole = train(collection, tmp_path / "whole", set={"train.epochs": 4})
    with pytest.raises(LookupError, match="enough"):
        train(collection, tmp_path / "cut", set={"train.epochs": 4}, callback=callback)
    resumed = train(collection, tmp_path / "cut", set={"train.epochs": 4}, callback=callback, resume=True)
    assert tensors(whole.folder / "last.h5") == tensors(resumed.folder / "last.h5")
    assert seen == [(metrics, threading.current_thread()) for metrics in resumed.metrics]


def test_a_trained_model_upsamples_exports_pickles_and_gives_its_module(collection, listener, tmp_path):
    done = train(collection, tmp_path / "run", set={"small.channels": 6, "small.gain": 0.5})
    assert "kriging" in done.summary["baselines"] and "Kriging" in (done.folder / "report.html").read_text()
    model, sparse = auricle.Model(done), auricle.subsample(auricle.read(listener), "cube20")
    dense = auricle.upsample(sparse, "cube80", model=model)
    again = auricle.upsample(sparse, "cube80", model=pickle.loads(pickle.dumps(model)))
    assert np.array_equal(dense.responses, again.responses)
    module = model.module
    assert module.head.weight.shape == (16, 6) and np.abs(module.mean.numpy()).max() > 0.1
    model.export(tmp_path / "m.onnx")
    inputs = [
        np.random.default_rng(0).normal(size=shape).astype(np.float32) for shape in ((3, 9, 3), (3, 9, 16), (3, 4, 3))
    ]
    import onnxruntime

    names = ("known_directions", "known_db", "directions")
    found = onnxruntime.InferenceSession(tmp_path / "m.onnx").run(None, dict(zip(names, inputs, strict=True)))[0]
    assert np.abs(found - module(*map(nn.tensor, inputs)).numpy()).max() < 1e-4


@pytest.mark.parametrize(
    ("slip", "kind", "words"),
    [
        ("shape", auricle.Error, "matmul: found"),
        ("python", ZeroDivisionError, "division by zero"),
        ("late_layer", auricle.Error, "do that in __init__"),
        ("stray_layer", auricle.Error, "no parameter of the model"),
        ("backward", auricle.Error, "its loop does the backward pass"),
        ("thread", auricle.Error, "only that thread"),
        ("stale", auricle.Error, "kept from an earlier step"),
        ("unsaved", auricle.Error, "prepare sets deviation"),
    ],
)
def test_a_slip_is_raised_at_its_line(collection, tmp_path, slip, kind, words):
    KEPT.clear()
    with pytest.raises(kind, match=words) as raised:
        train(collection, tmp_path, slip)
    assert {"forward", "prepare"} & {
        frame.name for frame in traceback.extract_tb(raised.tb) if frame.filename == __file__
    }


def test_other_slips_are_named(collection, tmp_path):
    with pytest.raises(auricle.Error, match=r"returned \[1, 1, 16\], expected \[1, 7, 16\]"):
        train(collection, tmp_path / "a", "result")
    with pytest.raises(auricle.Error, match=r"(?s)not finite.*test_python_models.py:\d+: log: made NaN"):
        train(collection, tmp_path / "b", "logarithm")
    with pytest.raises(auricle.Error, match="changes with the inputs' values"):
        auricle.Model(train(collection, tmp_path / "c", "item")).export(tmp_path / "m.onnx")
    with pytest.raises(auricle.Error, match="small.channels"):
        train(collection, tmp_path / "d", set={"small.chanels": 2})
    with pytest.raises(TypeError, match="the class itself"):
        auricle.train(Small(), collection)
    with pytest.raises(auricle.Error, match="already a model named field"):
        type("Field", (Small,), {})


def test_state_that_no_checkpoint_keeps_is_named(collection, tmp_path):
    for slip, words in (("table", "prepare changes table"), ("unseeded", "gives table other values")):
        with pytest.raises(auricle.Error, match=words):
            train(collection, tmp_path / slip, slip)
    with pytest.warns(UserWarning, match="forward changes calls"):
        train(collection, tmp_path / "count", "count")


def test_what_a_forward_keeps_is_safe_after_its_run(collection, tmp_path):
    KEPT.clear()
    train(collection, tmp_path, "keep")
    assert len(KEPT) > 5 and all(np.array_equal((y * 1).numpy(), values) for _, y, values in KEPT)
    with pytest.raises(auricle.Error, match="Model\\(run\\).module"):
        KEPT[0][0].head.weight.sum()


def test_a_class_that_is_defined_again_replaces_the_old(collection, tmp_path, capsys):
    for factor in (0, 1):

        class Again(Small):
            def parameter_groups(self, factor=factor):
                return {"head.": factor}

        settings = {"train.epochs": 1}
        auricle.train(Again, collection, out=tmp_path / str(factor), set=settings, progress=True, verbose=False)
    still, moved = (weights(tmp_path / f"{factor}/last.h5")["head/bias"] for factor in (0, 1))
    assert 0 < np.abs(still - moved).max() < 0.01 and "training: 100%" in capsys.readouterr().err
    auricle.check(Again, collection)
    assert "test_python_models.py:" in (printed := capsys.readouterr().out) and "Different: 0" in printed


def test_the_example_goes_through_the_commands(collection, listener, tmp_path):
    assert len(RANF[1].read_text().splitlines()) <= 150
    settings = ["data.bins=16", "ranf.channels=16", "ranf.memory=4", "ranf.retrieved=2", "train.epochs=2"]
    words = [
        "--config",
        RANF[1].with_suffix(".ini"),
        "--data",
        collection,
        *(w for s in settings for w in ("--set", s)),
    ]
    assert "val_itd_us" in run("train", *RANF, *words, "--out", tmp_path / "run").stderr
    assert "fixed" not in run("export", tmp_path / "run", *RANF, "-o", tmp_path / "m.onnx").stderr
    assert_onnx_agrees(tmp_path / "run", tmp_path, *RANF)
    run("subsample", listener, "--layout", "lap19", "-o", tmp_path / "s.sofa")
    run(
        "upsample",
        tmp_path / "s.sofa",
        *RANF,
        "--model",
        tmp_path / "run",
        "--grid",
        "cube80",
        "-o",
        tmp_path / "d.sofa",
    )
    assert "Of those, how many it blends" in run("train", *RANF, "--help-config", "ranf").stdout

    (tmp_path / "s.ini").write_text(f"[sweep]\nconfig = {words[1]}\nsampler = grid\n[search]\nranf.wanted = 4, 8\n")
    sweep = [
        sys.executable,
        ROOT / "scripts/sweep.py",
        tmp_path / "s.ini",
        *RANF,
        *words[2:],
        "--out",
        tmp_path / "sweep",
    ]
    subprocess.run(sweep, env=os.environ | {"AURICLE": str(AURICLE)}, check=True)
    assert (tmp_path / "sweep/ranking.csv").read_text().count("complete") == 2


def test_a_command_says_what_is_wrong_with_a_python_file(tmp_path, monkeypatch):
    for source, words in (
        ("x = 1\ny = z\n", "m.py:2: NameError"),
        ("def (", "SyntaxError"),
        ("", "defines no subclass"),
    ):
        (tmp_path / "m.py").write_text(source)
        assert words in run("train", "--plugin", tmp_path / "m.py", "--config", "restorer", status=1).stderr
    assert "no such file" in run("train", "--plugin", tmp_path / "lacking.py", "--config", "restorer", status=1).stderr
    monkeypatch.setenv("AURICLE_PYTHON", str(tmp_path / "python"))
    assert "AURICLE_PYTHON" in run("train", *RANF, "--config", "restorer", status=1).stderr
