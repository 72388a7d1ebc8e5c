"""Auricle removes and replaces only what it made, and no output takes the place of an input or of another output."""

import os
import re
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
import soundfile
from helpers import AURICLE, HOME_DIRECTIONS, ROOT, responses, run, small_words, summary, train_words

LONG_AGO = (1e9, 1e9)
RUN_FILES = ["config.ini", "metrics.jsonl", "last.h5", "best.h5", "summary.json", "report.html"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def age(folder):
    for path in folder.rglob("*"):
        os.utime(path, LONG_AGO, follow_symlinks=False)


def refused(folder, *words, status=1, **options):
    """The command fails, and changes nothing in the folder."""
    before = contents(folder)
    said = run(*words, status=status, **options).stderr
    assert contents(folder) == before
    return said


@pytest.fixture
def recordings(tmp_path):
    (tmp_path / "rec").mkdir()
    for (azimuth, elevation, _), pair in zip(HOME_DIRECTIONS, responses(HOME_DIRECTIONS, 1), strict=True):
        soundfile.write(tmp_path / f"rec/az{azimuth:.0f}_el{elevation:.0f}.wav", pair.T, 48000, "FLOAT")
    return tmp_path / "rec"


@pytest.fixture
def leftover(tmp_path):
    """What a killed command leaves."""
    words = [AURICLE, "sample", "--count", "999", "-o", tmp_path / "drawn"]
    with subprocess.Popen(words) as process:
        while not list(tmp_path.glob("*.unfinished/.part/*.sofa")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    (folder,) = tmp_path.iterdir()
    return folder


def test_only_a_leftover_that_proves_to_be_ours_is_removed(leftover, collection, tmp_path):
    tag = leftover.name.removeprefix("drawn")
    (tmp_path / "thesis.unfinished").mkdir()
    (tmp_path / "thesis.unfinished/chapter.tex").write_text("years of work")
    (tmp_path / "notes.unfinished").write_text("notes")
    (tmp_path / f"file{tag}").write_text("only the name is like ours")
    (tmp_path / f"folder{tag}/.part").mkdir(parents=True)
    (tmp_path / f"folder{tag}/.part/a.txt").write_text("and the layout")
    shutil.copytree(leftover, tmp_path / f"rescued{tag}")
    (tmp_path / f"link{tag}").symlink_to(tmp_path / "thesis.unfinished")
    age(tmp_path)
    theirs = {path: data for path, data in contents(tmp_path).items() if leftover not in path.parents}
    run("suggest", "--count", 3, "-o", tmp_path / "d.txt")
    assert not leftover.exists()
    run(*small_words("restorer", collection, tmp_path))
    assert theirs.items() <= contents(tmp_path).items()


def test_a_leftover_that_was_killed_before_its_mark_is_removed(leftover, tmp_path):
    shutil.rmtree(leftover / ".part")
    (leftover / "made-by-auricle.txt").write_text("")
    run("suggest", "--count", 3, "-o", tmp_path / "d.txt")
    assert not leftover.exists()


def test_what_somebody_put_into_a_leftover_stays(leftover, tmp_path):
    (leftover / "mine.txt").write_text("mine")
    run("suggest", "--count", 3, "-o", tmp_path / "d.txt")
    assert [path.name for path in leftover.iterdir()] == ["mine.txt"]


def test_a_recording_in_the_input_folder_is_not_replaced(recordings, tmp_path):
    (tmp_path / "other").symlink_to(recordings)
    os.link(recordings / "az0_el0.wav", tmp_path / "hard.wav")
    for output in (recordings / "az0_el45.wav", tmp_path / "other/../rec/./az0_el0.wav", tmp_path / "hard.wav"):
        assert "is an input" in refused(tmp_path, "convert", recordings, "--to", "hesuvi", "-o", output)
    soundfile.write(tmp_path / "mono.wav", np.full(480, 0.1), 48000)
    render = ["render", tmp_path / "mono.wav", "--orbit", "--sofa", recordings]
    assert "is an input" in refused(tmp_path, *render, "-o", recordings / "az0_el0.wav")
    run("convert", recordings, "--to", "hesuvi", "-o", tmp_path / "new.wav")
    run("convert", recordings, "--to", "hesuvi", "-o", tmp_path / "new.wav")  # an output that was named is replaced


@pytest.mark.parametrize("cached", [False, True])
def test_a_listener_of_the_prior_is_not_replaced(collection, listener, tmp_path, cached):
    prior = shutil.copytree(collection, tmp_path / "prior")
    run("subsample", listener, "--layout", "lap5", "-o", tmp_path / "s.sofa")
    words = ["upsample", tmp_path / "s.sofa", "--method", "kriging", "--prior", prior, "--grid", "lap19"]
    if cached:
        run(*words, "-o", tmp_path / "d.sofa")
    assert "is an input" in refused(tmp_path, *words, "-o", prior / "listener 3.sofa")


def test_no_file_that_is_read_in_any_way_is_replaced(model, listener, tmp_path):
    folder = shutil.copytree(model, tmp_path / "run")
    source = shutil.copy(listener, tmp_path / "a.sofa")
    (tmp_path / "layout").write_text("0 0\n90 0\n0 45\n")
    run("export", folder, "-o", tmp_path / "m.safetensors")
    for words in (
        ["upsample", source, "--model", folder, "-o", folder / "best.h5"],
        ["upsample", source, "--model", folder, "-o", folder / "last.h5"],
        ["upsample", source, "--grid", tmp_path / "layout", "-o", tmp_path / "b.sofa", "--report", tmp_path / "layout"],
        ["subsample", source, "--layout", tmp_path / "layout", "-o", tmp_path / "layout"],
        ["suggest", "--count", 1, "--have", tmp_path / "layout", "-o", tmp_path / "layout"],
        ["export", tmp_path / "m.safetensors", "-o", tmp_path / "m.onnx", "--example", tmp_path / "m.safetensors"],
    ):
        assert "is an input" in refused(tmp_path, *words)


def test_two_outputs_never_share_a_file(model, listener, tmp_path):
    (tmp_path / "here").symlink_to(tmp_path)
    for words in (
        ["upsample", listener, "-o", tmp_path / "out", "--report", tmp_path / "here/out"],
        ["export", model, "-o", "m.safetensors", "--example", "./m.safetensors"],
    ):
        assert "the same file" in run(*words, status=2, cwd=tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["here"]


def test_a_folder_output_needs_an_empty_folder_and_keeps_it(listener, tmp_path):
    (tmp_path / "out").mkdir(0o750)
    before = (tmp_path / "out").stat()
    run("convert", listener, "--to", "wav-folder", "-o", ".", cwd=tmp_path / "out")
    after = (tmp_path / "out").stat()
    assert (after.st_ino, after.st_mode) == (before.st_ino, before.st_mode)
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".wav"}
    assert "exists already" in refused(tmp_path, "sample", "--count", 1, "-o", tmp_path / "out")


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
@pytest.mark.parametrize("name", RUN_FILES)
def test_another_trainers_files_are_not_taken_for_a_run(collection, tmp_path, name, flag):
    if name.endswith(".h5"):
        with h5py.File(tmp_path / name, "w") as file:
            file["model_weights"] = np.ones(3)
    else:
        texts = {
            "metrics.jsonl": '{"epoch": 1, "learning_rate": 0.1, "seconds": 3}\n',
            "config.ini": "[model]\nname = x",
        }
        (tmp_path / name).write_text(texts.get(name, '{\n  "model": "mine"\n}'))
    said = refused(tmp_path, *small_words("restorer", collection, tmp_path), flag)
    assert name in said or "cannot be resumed" in said


def test_overwrite_replaces_a_run_and_nothing_beside_it(model, collection, tmp_path):
    folder = shutil.copytree(model, tmp_path / "run")
    (folder / "notes.txt").write_text("mine")
    (folder / "report.html").write_text("<html lang='en'><meta charset='utf-8'>a release's<h2>Training</h2>")
    run(*small_words("restorer", collection, folder), "--overwrite")
    assert summary(folder)["model"] == "restorer" and (folder / "notes.txt").read_text() == "mine"
    (folder / "report.html").write_text("my own write-up")
    assert "report.html" in refused(tmp_path, *small_words("restorer", collection, folder), "--overwrite")


def test_a_run_never_replaces_what_it_starts_from(model, collection, tmp_path):
    folder = shutil.copytree(model, tmp_path / "run")
    own = ["train", "--config", folder / "config.ini", "--data", collection, "--out", folder]
    assert "is an input" in refused(tmp_path, *own, "--overwrite", "--set", f"train.init_from={folder}")
    assert "is an input" in refused(tmp_path, *own, "--overwrite", "--set", "train.epochs=1")
    config = (folder / "config.ini").read_text()
    run(*own, "--overwrite")
    (folder / "config.ini").write_text(f"# my remark\n{config}")
    run(*own, "--resume", "--set", "train.epochs=4")
    assert (folder / "config.ini").read_text() == f"# my remark\n{config}" and summary(folder)["epochs"] == 4


def test_the_cache_renews_its_own_entries_alone(collection, tmp_path):
    words = [
        *train_words(collection, tmp_path / "run", "train.epochs=1", f"data.cache={tmp_path}/cache"),
        "--overwrite",
    ]
    run(*words)
    damaged, foreign = sorted((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)[-2:]
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[:-9])
    foreign.write_text("mine")
    assert "left alone" in run(*words).stderr
    assert foreign.read_text() == "mine" and len(damaged.read_bytes()) == len(whole)


def test_every_place_that_removes_or_replaces_a_path_is_listed():
    calls = {
        (
            ".c",
            ".h",
            ".cu",
        ): r"\b(remove|unlink|unlinkat|rmdir|rename|truncate|nc_create|H5Fcreate)\(|O_TRUNC|\"w[bx]?e\"",
        (".py",): r"\.(unlink|rename|write_text|write_bytes|savefig|savez|savetxt|truncate)\(|rmtree|\)\.replace\(path",
        (".sh", ".mk", ""): r"\b(rm|mv) -|ln -sf|>>?\"\$",
    }
    listed = (ROOT / "docs/development.md").read_text().partition("## Where files are removed")[2]
    files = [path for path in ROOT.glob("[!.]*/**/*") if path.relative_to(ROOT).parts[0] not in ("tests", "build")]
    found = {
        str(path.relative_to(ROOT))
        for path in [*files, *ROOT.glob("[!.]*")]
        for suffixes, pattern in calls.items()
        if path.is_file() and path.suffix in suffixes and re.search(pattern, path.read_text(errors="replace"))
    }
    found -= {"sphere/barycentric.c"}  # it opens /dev/null
    assert len(found) > 15 and [name for name in sorted(found) if f"`{name}`" not in listed] == []


def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "d.txt").touch(0o600)
    run("suggest", "--count", 3, "-o", tmp_path / "d.txt")
    assert (tmp_path / "d.txt").stat().st_mode & 0o777 == 0o600 and (tmp_path / "d.txt").read_text()


def test_overwrite_spares_an_edited_config_and_another_commands_page(model, collection, listener, tmp_path):
    folder = shutil.copytree(model, tmp_path / "run")
    words = [*small_words("restorer", collection, folder), "--overwrite"]
    run("eval", listener, listener, "--report", folder / "report.html")
    assert "report.html" in refused(tmp_path, *words)
    (folder / "report.html").unlink()
    (folder / "config.ini").write_text((folder / "config.ini").read_text() + "# the run for Figure 3\n")
    assert "config.ini" in refused(tmp_path, *words)
