"""A mistake in a model is an error that says where it is, before any time is spent."""

import re
import struct

import pytest
from helpers import ROOT, build_plugin, line_of, run, small_words


def error_of(done):
    return done.stderr.rpartition("error: ")[2]


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("bias", "au_matmul: found [1, 7, 16] and [1, 5, 3]"),
        ("scale", "au_add: found [16] and [1, 7, 3]"),
        ("ignored", "au_sum: "),
        ("undeclared", "au_linear_layer: was given NULL"),
        ("target", "au_add: was given NULL"),
        ("size", "au_matmul: found"),
        ("size_of_null", "au_affine: before it, au_size was given NULL"),
        ("shape_of_null", "au_matmul: found"),
        ("percent", "au_dropout: the rate is 50"),
    ],
)
def test_a_failed_op_names_its_line(train_slip, tmp_path, slip, words):
    said = error_of(train_slip(slip, status=1))
    assert line_of(slip) + words in said and "NVIDIA" not in said
    if "found" in words:
        assert re.search("the nearest parameter is (embedding|norm)/weight", said)
    assert not list((tmp_path / "run").glob("[!.]*"))


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("no_state", "has not set model->state"),
        ("no_optimiser", "no optimiser holds any"),
        ("no_reason", "the slips's prepare failed, and gave no reason"),
        ("wrong_prefix", "begins with 'embeding'; the nearest is embedding/weight"),
        ("ignored_prefix", "begins with 'embeding'"),
        ("whole_number", "reads slips.gain = 0.5 as a whole number"),
        ("kilohertz", "features.rate is 44.1"),
        ("one_item", "found [1, 7, 16] and [2, 7, 16], expected a prediction"),
        ("one_name", "declares embedding/weight twice"),
        ("name_of_a_layer", "head/weight and head"),
        ("name_with_no_end", "cannot hold the tensor 'head/'"),
        ("nan_buffer", "statistics is not finite before the first update"),
    ],
)
def test_a_model_is_checked_before_its_first_update(train_slip, tmp_path, slip, words):
    assert words in error_of(train_slip(slip, status=1))
    assert not list((tmp_path / "run").glob("[!.]*"))


def test_a_parameter_that_cannot_learn_is_named(train_slip):
    assert "warning" not in train_slip("", out="right").stderr.replace("warning: the model ends", "")
    said = train_slip("unused").stderr
    assert said.count("so they have not moved: unused/weight, unused/bias\n") == 2
    said = train_slip("one_group", out="other").stderr
    assert "keep their first values: embedding/weight, embedding/bias, norm/weight, norm/bias\n" in said
    said = train_slip("dead", "train.epochs=20", out="dead").stderr
    assert "in the whole run, so they have not moved: embedding/weight, embedding/bias, norm/weight\n" in said
    assert "clipped together" in train_slip("own_clip", out="clipped", status=1).stderr


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("unused", "", "holds unused/"),
        ("", "unused", "has no unused/weight"),
        ("", "other_rate", "trained on features at 48000 Hz"),
    ],
)
def test_weights_are_refused_by_code_that_has_changed(train_slip, slips, tmp_path, monkeypatch, before, after, words):
    train_slip(before)
    run("export", tmp_path / "run", "--plugin", slips, "-o", tmp_path / "m.safetensors")
    monkeypatch.setenv("SLIP", after or "none")
    for model in ("run", "m.safetensors"):
        assert words in run("export", tmp_path / model, "--plugin", slips, "-o", tmp_path / "m.onnx", status=1).stderr
    assert words in train_slip(before, "train.epochs=3", options=["--resume"], status=1).stderr


@pytest.mark.parametrize(
    ("slip", "settings", "words"),
    [
        ("logarithm", [], r"update 1: \S*LINEau_log: made NaN .* forward pass, from an input of -"),
        ("nan_gradient", ["train.epochs=2"], r"update 1: \S*LINEau_log: made (an infinity|NaN) .* backward pass"),
        (
            "nan_gradient",
            ["train.epochs=2", "train.validate_every=2", "train.checkpoint_seconds=0"],
            r"1: \S*LINEau_log",
        ),
        ("late_nan", ["train.epochs=20"], r"(?s)updates 1 to 11 .*update 11: \S*LINEau_sqrt: made NaN .* is decay"),
        ("late_nan", ["train.epochs=20", "train.checkpoint_seconds=0"], r"(?s)updates 11 to 11 .*LINEau_sqrt"),
    ],
)
def test_a_value_that_is_not_finite_is_traced_to_its_op(train_slip, slip, settings, words):
    said = train_slip(slip, *settings, status=1).stderr
    assert re.search(words.replace("LINE", line_of(slip)), said) and "learning rate" not in said


def without_code(library):
    """With zeros in the executable segment of a 64-bit ELF file."""
    start, size, count = struct.unpack_from("<Q14xHH", library, 32)
    segments = [struct.unpack_from("<IIQ16xQ", library, start + i * size) for i in range(count)]
    offset, length = next((offset, length) for kind, flags, offset, length in segments if kind == 1 and flags & 1)
    return library[:offset] + bytes(length) + library[offset + length :]


def test_a_plugin_that_is_cut_short_or_lacks_a_function_is_refused(train_slip, slips, tmp_path):
    whole = slips.read_bytes()
    for size in (40, 100, 5000, len(whole) // 2, len(whole) - 1):
        (tmp_path / "cut.so").write_bytes(whole[:size])
        said = train_slip("", plugin=tmp_path / "cut.so", status=1).stderr
        assert "cut.so" in said and ("cut short" if size > 64 else "does not load") in said
    (tmp_path / "cut.so").write_bytes(without_code(whole))
    assert "cut.so: crashed as it loaded" in train_slip("", plugin=tmp_path / "cut.so", status=1).stderr
    plugin = build_plugin(ROOT / "tests/plugins/probe.c", tmp_path, "-Dau_linear_new=lacking")
    assert "undefined symbol: lacking" in train_slip("", plugin=plugin, status=1).stderr


def test_check_shows_the_layers_and_tests_the_gradients(train_slip, tmp_path):
    done = train_slip("print", options=["--check"])
    assert re.search(r"slips.c:\d+ +au_linear_layer +head +\[5, 7, 16\] +\[5, 7, 16\] +272 +\d+\.\d\d +\d", done.stdout)
    assert len(re.findall(r"(?m) agrees$", done.stdout)) == 6 and not (tmp_path / "run").exists()
    assert (
        re.search(r"hidden: \[5, 7, 16\], from -\S+ to .*\n  \[0, 0, :\] ", done.stderr) and "[4, 6, :]" in done.stderr
    )

    done = train_slip("own_op", options=["--check"], status=1)
    assert re.findall(r"(?m)^(\S+) .* DIFFERS$", done.stdout) == ["embedding/weight", "embedding/bias"]
    assert " own_op " in done.stdout
    assert line_of("logarithm") in train_slip("logarithm", options=["--check"], status=1).stderr
    assert "has not reached the loss" in train_slip("masked_nan", options=["--check"]).stderr
    assert re.search("embedding/weight .* ALL ZERO", train_slip("dead", options=["--check"]).stdout)
    assert re.search("unused/weight +NO GRADIENT", train_slip("unused", options=["--check"]).stdout)


@pytest.mark.parametrize("config", ["srgan_20to1280", "restorer", "field", "pinn_fast", "tcn_fast", "anygrid2"])
def test_the_built_in_models_pass_the_check(config, collection, listener, tmp_path):
    data = listener if config.startswith(("pinn", "tcn")) else collection
    done = run(*small_words(config, data, tmp_path / "run"), "--check")
    assert " agrees\n" in done.stdout and "Different: 0." in done.stdout and "these parameters" not in done.stderr


def test_the_example_with_one_transpose_undone(collection, tmp_path):
    source = (ROOT / "examples/new_model/new_model.c").read_text().replace("AU_AXES(0, 1, 3, 2)", "AU_AXES(0, 1, 2, 3)")
    (tmp_path / "mine.c").write_text(source)
    line = source[: source.index("au_matmul(")].count("\n") + 1
    words = ["--config", ROOT / "examples/new_model/new_model.ini", "--data", collection, "--out", tmp_path / "run"]
    said = run("train", "--plugin", build_plugin(tmp_path / "mine.c", tmp_path), *words, status=1).stderr
    assert f"mine.c:{line}: au_matmul: found" in said and "the nearest parameter is key/weight" in said
