"""subsample, upsample, eval and inspect, on files that the tests make."""

import numpy as np
import pytest
import sofar
from helpers import grid, read, responses, run, run_json, unit_vectors, write_listener, write_sofa

COMMANDS = ["train", "subsample", "upsample", "render", "extract", "eval", "export", "inspect", "bench", "selftest"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_wrong_usage_exits_with_2(command):
    assert "example:" in run(command, "--help").stdout
    assert "unknown option --nonsense" in run(command, "--nonsense", status=2).stderr


@pytest.mark.parametrize(
    ("layout", "count"),
    [("cube5", 5), ("cube20", 20), ("octahedron", 6), ("lap3", 3), ("lap5", 5), ("lap19", 19), ("lap100", 82)],
)
def test_named_layouts(listener, tmp_path, layout, count):
    run("subsample", listener, "--layout", layout, "-o", tmp_path / "s.sofa")
    assert run_json("inspect", tmp_path / "s.sofa")["directions"] == count


def test_subsample_keeps_the_nearest_measurements_unchanged(listener, tmp_path):
    (tmp_path / "layout.txt").write_text("azimuth, elevation\n-39, 14\n21, -44\n")
    run("subsample", listener, "--layout", tmp_path / "layout.txt", "-o", tmp_path / "s.sofa")
    expected = np.array([[320, 15, 1.2], [20, -45, 1.2]])
    np.testing.assert_array_equal(read(tmp_path / "s.sofa", "SourcePosition"), expected)
    np.testing.assert_allclose(read(tmp_path / "s.sofa"), responses(expected, 99), atol=1e-7)


def test_eval_measures_known_differences(listener, tmp_path):
    order = np.random.default_rng(0).permutation(len(grid()))
    changed = read(listener) * np.array([2, 1])[:, None]
    write_sofa(tmp_path / "e.sofa", grid()[order], changed[order], delay=np.tile([3, 0], (len(order), 1)))
    scores = run_json("eval", listener, tmp_path / "e.sofa")
    assert scores.pop("psd_sones") > 1
    assert scores == pytest.approx({"lsd_db": 3.0103, "ild_db": 6.0206, "itd_us": 62.5, "directions": 163}, abs=1e-3)
    run("subsample", listener, "--layout", "lap5", "-o", tmp_path / "s.sofa")
    assert run_json("eval", listener, listener, "--exclude", tmp_path / "s.sofa")["directions"] == 158
    assert "--grid" in run("eval", listener, tmp_path / "s.sofa", status=1).stderr


def upsampled(source, folder, *how):
    run("subsample", source, "--layout", "cube20", "-o", folder / "sparse.sofa")
    run("upsample", folder / "sparse.sofa", *how, "--grid", source, "-o", folder / "dense.sofa")
    return run_json("eval", source, folder / "dense.sofa")


def test_a_model_beats_barycentric_which_beats_nearest(listener, model, tmp_path):
    nearest = upsampled(listener, tmp_path, "--method", "nearest")
    barycentric = upsampled(listener, tmp_path, "--method", "barycentric")
    learned = upsampled(listener, tmp_path, "--model", model)
    assert learned["lsd_db"] < barycentric["lsd_db"] < nearest["lsd_db"]
    assert learned["itd_us"] < 15 < nearest["itd_us"]


def test_each_refinement_of_spherical_harmonics_helps(listener, tmp_path):
    plain, regularised, dual_band, corrected = (
        upsampled(listener, tmp_path, "--method", "sh", "--variant", variant)
        for variant in ("plain", "regularised", "dual-band", "corrected")
    )
    assert corrected["lsd_db"] < dual_band["lsd_db"] < min(plain["lsd_db"], regularised["lsd_db"])
    assert corrected["itd_us"] < 15


def test_plain_harmonics_are_exact_for_a_field_of_their_order(listener, tmp_path):
    field = (2 + unit_vectors(grid()) @ [0.3, 0.5, -0.4])[:, None, None] * np.roll(np.eye(32)[:2], 9, 1)
    upsampled(
        write_sofa(tmp_path / "field.sofa", grid(), field),
        tmp_path,
        "--method",
        "sh",
        "--variant",
        "plain",
        "--order",
        1,
    )
    np.testing.assert_allclose(read(tmp_path / "dense.sofa"), field, atol=1e-5, equal_nan=False)
    words = ["upsample", tmp_path / "sparse.sofa", "--order", 4, "--variant", "plain", "-o", tmp_path / "no.sofa"]
    assert "order 4 needs at least 25 directions" in run(*words, "--method", "sh", status=1).stderr
    assert "go with --method sh" in run(*words, "--method", "nearest", status=2).stderr


def test_sofar_accepts_the_output_which_keeps_licence_and_grid(listener, model, tmp_path):
    upsampled(listener, tmp_path, "--model", model / "last.h5")
    dense = sofar.read_sofa(str(tmp_path / "dense.sofa"), verify=True)
    assert dense.GLOBAL_SOFAConventions == "SimpleFreeFieldHRIR"
    assert dense.GLOBAL_License == "CC BY 4.0, Universität"
    assert dense.GLOBAL_History.splitlines()[::2] == [
        "made for a test",
        "Auricle: upsampled from 20 to 163 directions (srgan)",
    ]
    np.testing.assert_array_equal(dense.SourcePosition, grid())
    assert not np.any(dense.Data_Delay)


def test_a_model_follows_the_input_level(listener, model, tmp_path):
    upsampled(listener, tmp_path, "--model", model)
    quiet = read(tmp_path / "dense.sofa")
    upsampled(write_sofa(tmp_path / "loud.sofa", grid(), 40 * read(listener)), tmp_path, "--model", model)
    np.testing.assert_allclose(read(tmp_path / "dense.sofa") / 40, quiet, atol=1e-4, equal_nan=False)


@pytest.mark.parametrize(("rate", "samples"), [(16000, 47), (44100, 128), (96000, 300)])
def test_a_model_takes_other_rates_and_lengths(listener, model, tmp_path, rate, samples):
    native = upsampled(listener, tmp_path, "--model", model)["lsd_db"]
    source = write_listener(tmp_path / "other.sofa", 99, rate, samples)
    assert upsampled(source, tmp_path, "--model", model)["lsd_db"] < native + 0.1
    facts = run_json("inspect", tmp_path / "dense.sofa")
    assert (facts["sample_rate"], facts["samples"], facts["receivers"], facts["warnings"]) == (rate, samples, 2, [])


def test_a_model_warns_of_far_directions_only(listener, model, tmp_path):
    for layout in ("lap5", "cube20"):
        run("subsample", listener, "--layout", layout, "-o", tmp_path / "s.sofa")
        said = run(
            "upsample", tmp_path / "s.sofa", "--model", model, "--grid", "lap3", "-o", tmp_path / "d.sofa"
        ).stderr
        assert ("far from any measurement" in said) == (layout == "lap5")


def test_cartesian_positions_and_long_delays_give_the_same_responses(listener, tmp_path):
    upsampled(listener, tmp_path, "--method", "barycentric")
    clean = read(tmp_path / "dense.sofa")
    odd = write_sofa(
        tmp_path / "odd.sofa",
        1.2 * unit_vectors(grid()),
        read(listener),
        delay=np.full((163, 2), 300),
        kind="Cartesian",
    )
    upsampled(odd, tmp_path, "--method", "barycentric")
    np.testing.assert_allclose(read(tmp_path / "dense.sofa"), clean, atol=1e-4, equal_nan=False)
    np.testing.assert_array_equal(read(tmp_path / "dense.sofa", "Data.Delay"), [[300, 300]])


def test_unreadable_files_are_named_with_the_cause(listener, tmp_path):
    spoiled = read(listener)
    spoiled[1, 0, 5] = np.nan
    write_sofa(tmp_path / "nan.sofa", grid(), spoiled)
    write_sofa(tmp_path / "mono.sofa", grid(), read(listener)[:, :1])
    (tmp_path / "cut.sofa").write_bytes(listener.read_bytes()[:20000])
    (tmp_path / "page.sofa").write_text("<!DOCTYPE html><p>Not found")
    causes = {
        "nan": "(20, -45)",
        "mono": "1 receiver",
        "cut": "truncated",
        "page": "web page",
        "absent": "No such file",
    }
    for name, cause in causes.items():
        said = run(
            "upsample", tmp_path / f"{name}.sofa", "--method", "nearest", "-o", tmp_path / "o.sofa", status=1
        ).stderr
        assert f"{name}.sofa" in said and cause in said
    assert not list(tmp_path.glob("o.sofa*"))


def test_no_command_overwrites_its_input(listener):
    before = listener.read_bytes()
    run("subsample", listener, "--layout", "lap3", "-o", listener, status=1)
    run("upsample", listener, "--method", "nearest", "-o", listener, status=1)
    assert listener.read_bytes() == before


def test_bench_reports_every_layer():
    report = run_json(
        "bench",
        "--device",
        "cpu",
        "--set",
        "generator.channels=8",
        "--set",
        "discriminator.channels=2",
        "--set",
        "data.bins=8",
        "--set",
        "train.batch_size=1",
    )
    assert len(report["layers"]) == 14
    assert report["cycle"]["share_of_peak"] == pytest.approx(report["cycle"]["gflops"] / report["peak_gflops"])
