import json
import os
import re
import subprocess
import sys

import pytest
from helpers import AURICLE, ROOT


def reproduce(*words, status=0):
    command = [sys.executable, ROOT / "scripts/reproduce.py", *map(str, words)]
    done = subprocess.run(command, env=os.environ | {"AURICLE": str(AURICLE)}, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.mark.parametrize(
    ("paper", "row", "figure"),
    [
        ("srgan", "SRGAN", "4.99"),
        ("restorer", "Model E", "47.2"),
        ("pinn", "PINN, 3 steps", "−4.8"),
        ("tcn", "tcn_fast.ini", "3.60"),
    ],
)
def test_a_quick_run_writes_its_page_and_resumes(collection, tmp_path, paper, row, figure):
    first = reproduce(paper, "--data", collection, "--out", tmp_path, "--quick")
    assert first.stderr.index("they take about") < first.stderr.index("training ")
    assert re.search(rf"^\| {row} \| −?\d", first.stdout, re.MULTILINE)
    page = (tmp_path / "index.html").read_text()
    assert f"<td>{figure}" in page and "image/png" in page
    if paper == "srgan":
        kriging = json.loads((tmp_path / "runs/paper_5/summary.json").read_text())["baselines"]["kriging"]
        assert re.search(rf"^\| Kriging .* {kriging:.2f} \|$", first.stdout, re.MULTILINE)
        assert "Selection-1 (listener" in page
    second = reproduce(paper, "--data", collection, "--out", tmp_path, "--quick")
    assert second.stderr.startswith("0 of") and second.stdout == first.stdout


def test_a_plan_trains_nothing_and_mistakes_are_named(collection, tmp_path):
    words = ["--data", collection, "--out", tmp_path]
    assert "9 of 9 runs" in reproduce("srgan", *words, "--plan").stderr
    assert not list((tmp_path / "runs").iterdir())
    assert "names none of the runs" in reproduce("srgan", *words, "--only", "paper_7", status=1).stderr
    assert "holds another study" in reproduce("tcn", *words, status=1).stderr
    assert (
        "absent: no such folder" in reproduce("tcn", "--data", tmp_path / "absent", "--out", tmp_path, status=1).stderr
    )
