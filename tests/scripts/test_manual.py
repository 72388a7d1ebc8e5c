"""The manual's commands run, its links lead somewhere, and what it takes from the source is up to date."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import AURICLE, BUILD, ROOT, responses, run
from takes import in_a_room, record, record_headphones

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
ENV = os.environ | {"AURICLE": str(AURICLE)}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_pages(folder, *pages, shorten="$^"):
    """In a stand-in for the clone, whose make does the real one's work with the build that is there. Nothing is
    downloaded or installed."""
    (folder / "scripts").mkdir()
    for script in ROOT.glob("scripts/*"):
        (folder / "scripts" / script.name).symlink_to(script)
    (folder / "scripts/requirements.sh").unlink()
    (folder / "scripts/requirements.sh").symlink_to(shutil.which("true"))
    (folder / "build").mkdir()
    (folder / "build/bin").symlink_to(BUILD / "bin")
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / "Makefile").write_text(
        "all:\n"
        "demo:\n\tscripts/demo.sh build\n"
        f"install:\n\tmake -C '{ROOT}' -o all install BUILD='{folder}/staged' PREFIX='$(PREFIX)' NVCC=\n"
    )
    (folder / "staged").mkdir()
    for name in ("bin", "lib"):
        (folder / "staged" / name).symlink_to(BUILD / name)
    path = os.pathsep.join([str(BUILD / "bin"), os.path.dirname(sys.executable), os.environ["PATH"]])
    env = {key: value for key, value in ENV.items() if not key.startswith(("MAKE", "MFLAGS"))} | {"PATH": path}
    commands = re.sub(shorten, "1", "".join(block for page in pages for block in blocks(page, "sh")))
    done = subprocess.run(["bash", "-exc", commands], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def assert_prints(done, block):
    """Each of the block's lines, with its figures within 2%, since processors round differently."""
    figure = r"\d+\.\d+"
    printed = {re.sub(figure, "#", line): line for line in (done.stdout + done.stderr).splitlines()}
    for line in set(block.splitlines()) - {"..."}:
        found = re.findall(figure, printed[re.sub(figure, "#", line)])
        assert list(map(float, found)) == pytest.approx(list(map(float, re.findall(figure, line))), rel=0.02), line


def test_the_readme(tmp_path):
    done = run_pages(tmp_path, "README.md")
    assert_prints(done, blocks("README.md", "text")[0])
    interpolated, trained, upsampled = map(float, re.findall(r"^LSD +(\S+)", done.stdout, re.MULTILINE))
    assert upsampled < interpolated - 1 and trained < interpolated - 0.3
    page = (tmp_path / "build/demo/index.html").read_text()
    assert f"{tmp_path}/build/demo/index.html" in done.stdout and page.count("type='radio'") == 5
    assert all(f"{score:.2f} dB with" in page for score in (interpolated, trained, upsampled))


def test_the_tutorials_need_no_download(tmp_path):
    """Each run is cut to one epoch, but for the first, whose output the page shows."""
    done = run_pages(tmp_path, "docs/tutorial.md", "docs/tutorial_model.md", shorten=r"(?<=train.epochs=)(4|20)\b")
    assert "softmax" in done.stdout and (tmp_path / "model.onnx").exists() and (tmp_path / "mine.onnx").exists()
    assert_prints(done, blocks("docs/tutorial.md", "text")[1])


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_from_a_sweep_to_a_player(tmp_path):
    run("measure", "-o", kit := tmp_path / "same_kit")
    pairs = responses(np.loadtxt(kit / "directions.txt", skiprows=1), 1)
    record(kit, in_a_room(pairs, 48000), tmp_path / "take.wav")
    record_headphones(kit, tmp_path / "headphones.wav", (1, 0.3))
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (9600, 6))
    soundfile.write(tmp_path / "surround.wav", noise, 48000)
    soundfile.write(tmp_path / "speech.wav", noise[:, 0], 48000)
    assert "warning" not in run_pages(tmp_path, "docs/measuring.md").stderr
    assert soundfile.info(tmp_path / "hesuvi.wav").channels == 14


def test_the_tutorial_quotes_the_source():
    folders = ("examples", "nn", "kernels/ref")
    source = "".join(path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.c"))
    quoted = blocks("docs/tutorial_model.md", "c")
    assert quoted and [block for block in quoted if block not in source] == []
    source = " ".join((ROOT / "examples/new_model/new_model.py").read_text().split())
    quoted = [" ".join(block.split()) for block in blocks("docs/tutorial_model.md", "python")]  # methods are dedented
    assert quoted and [block for block in quoted if block not in source] == []


def test_the_reference_is_up_to_date(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/make_reference.py", tmp_path], env=ENV, check=True)
    for page in (ROOT / "docs/reference").iterdir():
        assert page.read_text() == (tmp_path / page.name).read_text(), "run tools/make_reference.py"


def test_the_pictures_can_be_drawn_again_and_are_small(listener, tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/make_pictures.py", listener, "--out", tmp_path], env=ENV, check=True)
    kept = {path.name: path.stat().st_size for path in (ROOT / "docs/images").iterdir()}
    assert {path.name for path in tmp_path.iterdir()} <= set(kept) and max(kept.values()) < 100_000


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", re.sub(r"(?s)```.*?```", "", page.read_text())
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], (
                page.name,
                anchor,
            )
