"""Progress, help, completion and the man page."""

import os
import pty
import re
import select
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import AURICLE, ROOT, run

COMMANDS = re.findall(r"^  ([a-z]+) +[A-Z]", subprocess.getoutput(f"{shlex.quote(str(AURICLE))} --help"), re.MULTILINE)


def read_until(terminal, pattern):
    seen = ""
    while not re.search(pattern, seen):
        assert select.select([terminal], [], [], 120)[0], seen
        seen += os.read(terminal, 4096).decode(errors="replace")
    return seen


def test_work_that_is_not_counted_has_a_bar_too(listener, tmp_path):
    """The command waits for its layout, which comes through a pipe only once the bar has been seen."""
    os.mkfifo(tmp_path / "layout")
    terminal, other_end = pty.openpty()
    words = [AURICLE, "train", "--config", tmp_path / "layout", "--data", listener]
    with subprocess.Popen(words, stderr=other_end):
        read_until(terminal, r"\rtrain \[[-#]{20}\] 0:00:0\d so far")
        (tmp_path / "layout").write_text("")
        assert re.search(r"\r\x1b\[Kerror: ", read_until(terminal, "error: .*\n"))


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_large_grid_shows_its_rate_and_the_time_left(listener, tmp_path, on_terminal):
    reading, writing = pty.openpty() if on_terminal else os.pipe()
    words = [AURICLE, "upsample", listener, "--grid", "1deg", "--threads", "1", "-o", tmp_path / "a.sofa"]
    with subprocess.Popen(words, stderr=writing) as process:
        seen = read_until(reading, r"predicting .*\d+% +\S+/s +\d:\d\d:\d\d left")
        process.kill()
    assert ("\r" in seen) == on_terminal


def test_every_command_takes_threads_and_has_a_narrow_help(listener, tmp_path):
    assert {"sample", "inspect", "completion"} <= set(COMMANDS)
    for command in COMMANDS:
        text = run(command, "--threads", 1, "--help").stdout
        assert "--threads" in text and max(map(len, text.splitlines())) <= 80
        assert "  -o" not in text or "  -o, --output" in text
    assert max(map(len, run("--help").stdout.splitlines())) <= 80
    run("inspect", listener, "--threads", 1)
    run("subsample", listener, "--layout", "lap3", f"--output={tmp_path}/a.sofa")
    assert (tmp_path / "a.sofa").exists()
    assert "twice" in run("suggest", "--count", 1, "-o", "a", "--output", "b", status=2).stderr
    assert "nearest is --output" in run("suggest", "--ouptut", "a", status=2).stderr


@pytest.mark.skipif(not shutil.which("man"), reason="man is not installed")
def test_the_man_page_fits_80_columns(tmp_path):
    (tmp_path / "auricle.1").write_bytes(subprocess.check_output([ROOT / "tools/make_manual.sh", AURICLE]))
    env = os.environ | {"MANWIDTH": "80", "LC_ALL": "C"}
    shown = subprocess.run(["man", "--warnings", "-l", tmp_path / "auricle.1"], env=env, capture_output=True, text=True)
    assert shown.stderr == "" and max(map(len, shown.stdout.splitlines())) <= 80
    assert all(f"auricle {command}" in shown.stdout for command in COMMANDS) and "--keep-all" in shown.stdout


OFFERS = [
    ("auricle ups", "upsample"),
    ("auricle upsample a.sofa --meth", "--method"),
    ("auricle upsample a.sofa --method bary", "barycentric"),
    ("auricle subsample a.sofa --outp", "--output"),
    ("auricle subsample a.sofa --layout octa", "octahedron"),
    ("auricle inspect my", r"my\ ears.sofa"),
    ("train --config srgan_20to1280_f", "srgan_20to1280_fast.ini"),
    ("auricle train --data my", r"my\ ears.sofa"),
]


@pytest.mark.parametrize(
    ("shell", "setup"),
    [
        (["bash", "--norc"], "source ./script"),
        (["zsh", "-f"], "autoload compinit; compinit -u -D; source ./script"),
        (["zsh", "-f"], "fpath=($PWD $fpath); autoload compinit; compinit -u -D"),
    ],
)
def test_a_real_shell_completes(tmp_path, shell, setup):
    if not shutil.which(shell[0]):
        pytest.skip(f"{shell[0]} is not installed")
    for name in ("script", "_auricle"):
        (tmp_path / name).write_text(run("completion", shell[0]).stdout)
    (tmp_path / "my ears.sofa").touch()
    terminal, other_end = pty.openpty()
    env = os.environ | {"TERM": "dumb", "HOME": str(tmp_path)}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), other_end)
    with subprocess.Popen(["setsid", "-c", *shell, "-i"], cwd=tmp_path, env=env, **streams) as process:
        try:
            echo = "{ printf '<%q>' \"${@: -1}\"; echo done; }"
            os.write(terminal, f"{setup}; auricle() {echo}; train() {echo}; auricle ready\n".encode())
            read_until(terminal, "<ready>done")
            for typed, completed in OFFERS:
                os.write(terminal, f"{typed}\t\n".encode())
                assert f"<{completed}>" in read_until(terminal, ">done")
        finally:
            process.kill()


def test_a_suggested_command_can_be_pasted(listener, tmp_path):
    name = "-it's a $(sound).wav"
    soundfile.write(tmp_path / name, np.full((480, 2), 0.1), 48000)
    said = run("render", "--orbit", "--sofa", listener, "-o", "o.wav", "--", name, status=1, cwd=tmp_path).stderr
    assert shlex.split(said.partition("as with: ")[2])[:2] == ["sox", f"./{name}"]
