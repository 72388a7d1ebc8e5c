"""An exported graph is right at every size that it accepts."""

import subprocess
import sys

import numpy as np
import onnx
import pytest
from helpers import ROOT, assert_onnx_agrees, grid, levels, line_of, read, run


def input_sizes(path):
    """Of the batch, the known directions and the wanted ones."""
    _, known, wanted = (port.type.tensor_type.shape.dim for port in onnx.load(path).graph.input)
    return [size.dim_param or size.dim_value for size in (known[0], known[1], wanted[1])]


@pytest.mark.parametrize("slip", ["flattened", "divided", "last", "zeros", "listeners", "new_ops"])
def test_a_size_stays_free_where_it_can(train_slip, slips, tmp_path, slip):
    train_slip(slip)
    assert_onnx_agrees(tmp_path / "run", tmp_path, "--plugin", slips)
    assert input_sizes(tmp_path / "m.onnx") == ["batch", "known", "wanted"]


def assert_example_matches_upsample(model, plugin, listener, folder):
    run("subsample", listener, "--layout", "cube5", "-o", folder / "s.sofa")
    np.savetxt(folder / "grid.txt", grid(60)[:-1, :2] + [7, 12])
    words = ["--plugin", plugin, "--model", model, "--grid", folder / "grid.txt", "-o", folder / "d.sofa"]
    run("upsample", folder / "s.sofa", *words)
    script = [sys.executable, ROOT / "examples/onnx_upsample.py"]
    subprocess.run([*script, *(folder / name for name in ("m.onnx", "s.sofa", "r.npz", "grid.txt"))], check=True)
    result = np.load(folder / "r.npz")
    expected = levels(folder / "d.sofa")[..., (result["frequencies_hz"] / 375).astype(int)]
    assert np.median(np.abs(result["levels_db"] - expected)) < 0.05
    return result


@pytest.mark.parametrize(("slip", "reason"), [("loop", "as a loop"), ("by_logarithm", "neither a product nor a sum")])
def test_any_other_axis_is_fixed_with_a_warning(train_slip, slips, listener, tmp_path, slip, reason):
    train_slip(slip)
    said = run("export", tmp_path / "run", "--plugin", slips, "-o", tmp_path / "m.onnx").stderr
    assert "axis 'known' is fixed at 5" in said and reason in said and "slips.c:" in said
    assert slip == "loop" or line_of(slip) in said
    assert input_sizes(tmp_path / "m.onnx") == ["batch", 5, "wanted"]
    assert_onnx_agrees(tmp_path / "run", tmp_path, "--plugin", slips)


@pytest.mark.parametrize(
    ("slip", "sizes"),
    [("at_most", ["batch", 5, "wanted"]), ("at_least", ["batch", 5, "wanted"]), ("single", [2, "known", "wanted"])],
)
def test_a_branch_at_a_far_size_fixes_its_axis(train_slip, slips, tmp_path, slip, sizes):
    train_slip(slip)
    assert "is fixed at" in run("export", tmp_path / "run", "--plugin", slips, "-o", tmp_path / "m.onnx").stderr
    assert input_sizes(tmp_path / "m.onnx") == sizes


@pytest.mark.parametrize("slip", ["read_back", "read_peak"])
def test_a_value_that_leaves_the_tape_is_refused(train_slip, slips, tmp_path, slip):
    train_slip(slip)
    said = run("export", tmp_path / "run", "--plugin", slips, "-o", tmp_path / "m.onnx", status=1).stderr
    assert "changes with the inputs' values" in said and not (tmp_path / "m.onnx").exists()


def test_a_value_that_is_only_looked_at_gets_a_warning(train_slip, slips, tmp_path):
    train_slip("read_only")
    assert "frozen in the graph" in run("export", tmp_path / "run", "--plugin", slips, "-o", tmp_path / "m.onnx").stderr


def test_the_onnx_example_runs_the_tutorials_model(attention, collection, listener, tmp_path):
    words = ["--config", ROOT / "examples/new_model/new_model.ini", "--data", collection, "--out", tmp_path / "run"]
    run("train", "--plugin", attention, *words, "--set", "data.bins=16", "--set", "train.epochs=2")
    run("export", tmp_path / "run", "--plugin", attention, "-o", tmp_path / "m.onnx")
    assert "itd_ms" not in assert_example_matches_upsample(tmp_path / "run", attention, listener, tmp_path)


def test_a_predicted_itd_reaches_the_graph_and_the_file(train_slip, slips, listener, tmp_path):
    said = train_slip("itd", "train.epochs=150", "train.validate_every=150", "data.mirror=true").stderr
    assert float(said.partition("val_itd_us ")[2].split()[0]) < 80 and "spherical_head_itd_us" in said
    assert_onnx_agrees(tmp_path / "run", tmp_path, "--plugin", slips)
    result = assert_example_matches_upsample(tmp_path / "run", slips, listener, tmp_path)
    sys.path.insert(0, str(ROOT / "examples"))
    from onnx_models.papers import delay_of

    left, right = np.apply_along_axis(delay_of, 2, read(tmp_path / "d.sofa")).T
    assert np.abs((left - right) / 48 - result["itd_ms"]).max() < 0.005
    assert np.corrcoef(result["itd_ms"], np.sin(np.radians(result["directions"][:, 0])))[0, 1] < -0.8
