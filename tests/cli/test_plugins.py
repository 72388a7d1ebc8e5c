"""Models from outside the tree. test_install.py builds the example against an installed copy."""

import subprocess

import pytest
from helpers import ROOT, assert_onnx_agrees, build_plugin, read, run, run_json, summary, tensors

EXAMPLE = ROOT / "examples/new_model"


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    return build_plugin(ROOT / "tests/plugins/probe.c", tmp_path_factory.mktemp("probe"))


def train_probe(plugin, collection, folder, *settings, status=0):
    (folder / "probe.ini").write_text("[model]\nname = probe\n[train]\nepochs = 1\n")
    sets = [word for setting in settings for word in ("--set", setting)]
    words = ["--config", folder / "probe.ini", "--data", collection, "--out", folder / "run", *sets]
    return run("train", "--plugin", plugin, *words, status=status)


def test_the_example_resumes_reports_exports_and_upsamples(attention, collection, listener, tmp_path):
    def train(out, epochs, *more):
        settings = ["data.bins=16", "schedule.name=constant", "schedule.warmup=0", f"train.epochs={epochs}"]
        sets = [word for setting in settings for word in ("--set", setting)]
        words = ["--config", EXAMPLE / "new_model.ini", "--data", collection, "--out", tmp_path / out, *sets, *more]
        run("train", "--plugin", attention, *words)
        return tmp_path / out

    whole = train("whole", 20)
    train("parts", 10)
    assert tensors(train("parts", 20, "--resume") / "last.h5") == tensors(whole / "last.h5")
    assert summary(whole)["val_lsd_db"] < 0.5 * summary(train("untrained", 1))["val_lsd_db"] + 1
    assert "Error over the sphere" in (whole / "report.html").read_text()
    assert_onnx_agrees(whole, tmp_path, "--plugin", attention)

    run("export", whole, "--plugin", attention, "-o", tmp_path / "m.safetensors")
    run("subsample", listener, "--layout", "cube20", "-o", tmp_path / "s.sofa")
    for name, model in (("a", whole), ("b", tmp_path / "m.safetensors")):
        words = ["--plugin", attention, "--model", model, "--grid", listener]
        run("upsample", tmp_path / "s.sofa", *words, "-o", tmp_path / f"{name}.sofa")
    assert (read(tmp_path / "a.sofa") == read(tmp_path / "b.sofa")).all()
    assert run_json("eval", listener, tmp_path / "a.sofa")["lsd_db"] < 2
    said = run("upsample", tmp_path / "s.sofa", "--model", whole, "-o", tmp_path / "no.sofa", status=1).stderr
    assert "attention" in said and "--plugin" in said


def test_the_example_is_short():
    assert len((EXAMPLE / "new_model.c").read_text().splitlines()) <= 200


@pytest.mark.parametrize("graph", ["ops", "weights"])
def test_onnx_follows_any_graph(probe, collection, tmp_path, graph):
    train_probe(probe, collection, tmp_path, f"probe.graph={graph}")
    assert_onnx_agrees(tmp_path / "run", tmp_path, "--plugin", probe)


def test_a_key_that_the_code_misspells_stops_the_run(probe, collection, tmp_path):
    said = train_probe(probe, collection, tmp_path, "probe.graph=misspelt", status=1).stderr.rpartition("error: ")[2]
    assert "data.mirorr" in said and "data.mirror" in said
    assert not (tmp_path / "run/last.h5").exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("OTHER_VERSION", "was built for Auricle 0.0.1"), ("NO_BUILD", "has no build"), ("NO_LOSSES", "has no losses")],
)
def test_a_faulty_plugin_is_refused_in_words(collection, tmp_path, fault, cause):
    plugin = build_plugin(ROOT / "tests/plugins/probe.c", tmp_path, f"-D{fault}")
    said = train_probe(plugin, collection, tmp_path, status=1).stderr
    assert cause in said and plugin.name in said


def test_what_is_no_plugin_is_refused(collection, tmp_path):
    subprocess.run(["cc", "-shared", "-xc", "-", "-o", tmp_path / "empty.so"], input=b"int x;", check=True)
    (tmp_path / "text.so").write_text("text")
    for name, cause in (("empty", "AU_PLUGIN"), ("text", "does not load"), ("absent", "no such file")):
        said = train_probe(tmp_path / f"{name}.so", collection, tmp_path, status=1).stderr
        assert cause in said and f"{name}.so" in said


def test_a_plugin_can_predict_its_error_and_suggest(collection, listener, tmp_path):
    plugin = build_plugin(ROOT / "tests/plugins/probe.c", tmp_path, "-DWITH_OPTIONAL_CALLBACKS")
    train_probe(plugin, collection, tmp_path)
    model = ["--plugin", plugin, "--model", tmp_path / "run"]
    run("subsample", listener, "--layout", "cube5", "-o", tmp_path / "s.sofa")
    (tmp_path / "grid.txt").write_text("20 0\n20 30\n")
    words = ["--grid", tmp_path / "grid.txt", "-o", tmp_path / "d.sofa", "--report", tmp_path / "d.html"]
    said = run("upsample", tmp_path / "s.sofa", *model, *words).stderr
    assert "expected LSD 2.50 dB, and at worst 3.0 dB, at azimuth 20 and elevation 0" in said
    assert "Expected error" in (tmp_path / "d.html").read_text()
    assert run("suggest", *model, "--count", 2, "--have", "cube5").stdout == "azimuth elevation\n0 5\n10 5\n"
    assert "gave 2 directions, expected 3" in run("suggest", *model, "--count", 3, status=1).stderr


def test_a_plugin_that_the_last_release_built_still_loads(collection, listener, tmp_path):
    plugin = build_plugin(ROOT / "tests/plugins/probe.c", tmp_path, "-DWITH_OPTIONAL_CALLBACKS", "-DAS_RELEASED")
    train_probe(plugin, collection, tmp_path)
    model = ["--plugin", plugin, "--model", tmp_path / "run"]
    run("subsample", listener, "--layout", "cube5", "-o", tmp_path / "s.sofa")
    assert (
        "expected"
        not in run("upsample", tmp_path / "s.sofa", *model, "--grid", "cube20", "-o", tmp_path / "d.sofa").stderr
    )
    assert "cannot suggest" in run("suggest", *model, "--count", 1, status=1).stderr
