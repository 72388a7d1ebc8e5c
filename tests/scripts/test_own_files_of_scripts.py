"""The scripts and the Makefile replace only what they made."""

import os
import subprocess
import sys

import pytest
from helpers import AURICLE, BUILD, ROOT, TINY


def attempt(*words, **settings):
    env = os.environ | {"AURICLE": str(AURICLE), "MAKEFLAGS": "", "MAKELEVEL": "1"} | settings
    return subprocess.run(list(map(str, words)), env=env, capture_output=True, text=True)


def sweep(collection, folder, *more, config="srgan_20to1280_fast.ini"):
    file = folder.parent / "sweep.ini"
    file.write_text(f"[sweep]\nconfig = {config}\n[search]\noptimiser.learning_rate = log 1e-4 1e-3\n")
    sets = [word for setting in [*TINY, "train.epochs=1"] for word in ("--set", setting)]
    return attempt(sys.executable, ROOT / "scripts/sweep.py", file, "--data", collection, "--out", folder, *sets, *more)


@pytest.mark.parametrize("name", ["study.log", "best.ini", "ranking.csv"])
def test_a_sweep_refuses_a_folder_with_such_files_of_the_users(collection, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("my notes,\nwith no end of line")
    done = sweep(collection, tmp_path / "out", "--trials", 1)
    assert done.returncode == 1 and name in done.stderr and not list(tmp_path.glob("out/trial-*"))
    assert (tmp_path / "out" / name).read_text() == "my notes,\nwith no end of line"


def test_a_sweep_renews_its_own_results_alone(collection, tmp_path):
    out = tmp_path / "my sweep"
    out.mkdir()
    for name in ("sweep.png", "study.mended"):
        (out / name).write_text("mine")
    for trials in (1, 2):
        done = sweep(collection, out, "--trials", trials)
        assert done.returncode == 0 and f"--config '{out}/best.ini'" in done.stdout
    assert len((out / "ranking.csv").read_text().splitlines()) == 3
    assert [(out / name).read_text() for name in ("sweep.png", "study.mended")] == ["mine", "mine"]
    assert "is an input" in sweep(collection, out, config=out / "best.ini").stderr
    edited = (out / "best.ini").read_text() + "# for the paper\n"
    (out / "best.ini").write_text(edited)
    assert sweep(collection, out, "--trials", 3).returncode == 1 and (out / "best.ini").read_text() == edited


@pytest.mark.parametrize("name", ["index.html", "study.json", "scores/dense.sofa"])
def test_a_study_refuses_a_folder_with_such_files_of_the_users(collection, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    done = attempt(
        sys.executable, ROOT / "scripts/reproduce.py", "tcn", "--quick", "--data", collection, "--out", tmp_path
    )
    assert done.returncode == 1 and "error: " in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "words", "settings"),
    [
        ("sparse.sofa", [ROOT / "scripts/demo.sh", BUILD], {"DEMO": "{}"}),
        ("report.txt", [ROOT / "scripts/gpu_check.sh", BUILD], {"REPORT": "{}/report.txt"}),
        ("c.md", [sys.executable, ROOT / "tools/make_reference.py", "{}"], {}),
        ("thesis.tex", ["make", "-C", ROOT, "clean", "BUILD={}"], {}),
        ("in.sofa", [sys.executable, ROOT / "examples/onnx_upsample.py", "m.onnx", "{}/in.sofa", "{}/in.sofa"], {}),
        ("in.wav", [sys.executable, ROOT / "examples/onnx_render.py", "m.onnx", "{}/in.wav", "p", "{}/in.wav"], {}),
    ],
)
def test_a_script_refuses_to_replace_a_file_of_the_users(tmp_path, name, words, settings):
    (tmp_path / name).write_text("mine")
    done = attempt(
        *(str(word).format(tmp_path) for word in words), **{k: v.format(tmp_path) for k, v in settings.items()}
    )
    assert done.returncode and str(tmp_path) in done.stderr and (tmp_path / name).read_text() == "mine"


def test_make_cleans_a_folder_that_it_began(tmp_path):
    assert attempt("make", "-C", ROOT, "clean", f"BUILD={tmp_path}/new").returncode == 0
    assert not (tmp_path / "new").exists()


def test_installing_keeps_another_program_named_train(tmp_path):
    for folder in ("staged", "prefix/bin"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("bin", "lib"):
        (tmp_path / "staged" / name).symlink_to(BUILD / name)
    (tmp_path / "prefix/bin/train").write_text("mine")
    done = attempt(
        "make", "-C", ROOT, "-o", "all", "install", f"BUILD={tmp_path}/staged", f"PREFIX={tmp_path}/prefix", "NVCC="
    )
    assert done.returncode == 0 and (tmp_path / "prefix/bin/train").read_text() == "mine"
    for path in (
        "bash-completion/completions/auricle",
        "bash-completion/completions/train",
        "zsh/site-functions/_auricle",
    ):
        assert "--keep-all" in (tmp_path / "prefix/share" / path).read_text()
