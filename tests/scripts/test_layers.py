"""The source's own rules: no cycles, and an opening line in every file."""

import graphlib
import json
import re
import subprocess
import sys

import pytest
from helpers import BUILD, ROOT

pytestmark = pytest.mark.quick

FOLDERS = [
    "base",
    "kernels",
    "nn",
    "dsp",
    "sphere",
    "data",
    "prior",
    "measure",
    "baselines",
    "eval",
    "models",
    "infer",
    "train",
    "api",
    "binding",
    "bench",
    "cli",
]
FILES = [
    path for folder in FOLDERS for path in (ROOT / folder).rglob("*") if path.suffix in (".c", ".h", ".cu", ".cuh")
]


def includes_of(path):
    return [ROOT / name for name in re.findall(r'^#include "(.+)"', path.read_text(), re.MULTILINE)]


def test_no_file_depends_on_itself():
    """A source file and its header count as one. A header in internal/ is a private part of its module."""
    needs = {}
    for path in FILES:
        unit = path.with_suffix("")
        needs.setdefault(unit, set()).update(
            {header.with_suffix("") for header in includes_of(path) if header.parent.name != "internal"} - {unit}
        )
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 100


def test_a_folder_includes_only_those_before_it():
    for path in FILES:
        place = FOLDERS.index(path.relative_to(ROOT).parts[0])
        used = {header.relative_to(ROOT).parts[0] for header in includes_of(path)}
        assert not used & set(FOLDERS[place + 1 :]), path


def test_every_file_opens_with_its_job():
    assert [path for path in FILES if not path.read_text().startswith("/* ")] == []


def test_the_commands_reach_the_jobs_only_through_the_api():
    for path in (ROOT / "cli").iterdir():
        used = {header.relative_to(ROOT).parts[0] for header in includes_of(path)}
        assert not used & {"prior", "measure", "baselines", "eval", "models", "infer"}, path


def test_only_the_registry_the_benchmarks_and_the_loaders_know_a_model():
    folders = [path for path in (ROOT / "models").iterdir() if path.is_dir() and path.name != "internal"]
    knowing = {
        str(path.relative_to(ROOT))
        for path in FILES
        for header in includes_of(path)
        if any(folder in header.parents and folder not in path.parents for folder in folders)
    }
    assert {name for name in knowing if not name.startswith("bench/")} == {"models/registry.c", "api/features.c"}


def test_the_screening_table_is_that_of_the_shipped_weights(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/make_screening_table.py", tmp_path / "table"], check=True)
    assert (tmp_path / "table").read_bytes() == (ROOT / "measure/mean_levels.f32").read_bytes()


def test_the_compilation_database_compiles_with_the_former_names_on():
    entries = {entry["file"]: entry for entry in json.loads((BUILD / "compile_commands.json").read_text())}
    assert {str(path.relative_to(ROOT)) for path in FILES if path.suffix == ".c"} <= set(entries)
    for name in ("prior/fitted_listener.c", "models/registry.c", "base/files.c", "kernels/cpu/winograd.c"):
        assert "-DAU_NO_DEPRECATED" not in entries[name]["arguments"]
        subprocess.run([*entries[name]["arguments"], "-fsyntax-only"], cwd=entries[name]["directory"], check=True)
