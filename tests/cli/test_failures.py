"""A full disk, a kill or a cluster's oddities never pass for success, and never cost an intact file."""

import os
import resource
import shutil
import signal
import subprocess
import time

import netCDF4
import numpy as np
import pytest
import sofar
import soundfile
from helpers import AURICLE, ROOT, build_plugin, grid, responses, run, run_json, small_words, write_sofa

pytestmark = pytest.mark.quick


def noise(path, frames, **options):
    soundfile.write(path, np.random.default_rng(0).uniform(-0.1, 0.1, frames), 48000, **options)
    return path


@pytest.mark.parametrize("suffix", ["wav", "flac", "aiff"])
@pytest.mark.parametrize("share", [0.5, 0.9999])
def test_audio_that_the_disk_cannot_hold_is_an_error(listener, tmp_path, suffix, share):
    words = ["render", noise(tmp_path / "in.wav", 20000), "--orbit", "--sofa", listener, "-o", tmp_path / f"o.{suffix}"]
    run(*words)
    whole = words[-1].read_bytes()
    room = int(share * len(whole))
    said = run(*words, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))).stderr
    assert f"o.{suffix}" in said and words[-1].read_bytes() == whole and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("count", [1, 60])
def test_standard_output_that_is_lost_is_an_error(tmp_path, count):
    for number in range(count):
        write_sofa(tmp_path / f"{number:0200}.sofa", grid(180), responses(grid(180), 0))
    with open("/dev/full", "w") as full:
        done = subprocess.run([AURICLE, "eval", tmp_path, tmp_path], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and "standard output" in done.stderr


def long_silence(path, frames):
    """A sparse file."""
    soundfile.write(path, [0.0], 48000, "PCM_16")
    header = bytearray(path.read_bytes()[:44])
    header[4:8], header[40:44] = (36 + 2 * frames).to_bytes(4, "little"), (2 * frames).to_bytes(4, "little")
    path.write_bytes(header)
    os.truncate(path, 44 + 2 * frames)
    return path


def test_aiff_past_4_gb_is_refused_beforehand(listener, tmp_path):
    words = ["render", long_silence(tmp_path / "in.wav", 10**9), "--orbit", "--sofa", listener]
    assert ".wav" in run(*words, "-o", tmp_path / "o.aiff", status=1).stderr.partition("o.aiff")[2]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_killed_command_leaves_nothing_for_long(listener, tmp_path, number):
    words = [
        "render",
        long_silence(tmp_path / "in.wav", 10**8),
        "--orbit",
        "--sofa",
        listener,
        "-o",
        tmp_path / "o.flac",
    ]
    process = subprocess.Popen([AURICLE, *words], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while not list(tmp_path.glob("*.unfinished")):
        assert process.poll() is None
        time.sleep(0.01)
    run("subsample", listener, "--layout", "lap3", "-o", tmp_path / "a.sofa")
    assert list(tmp_path.glob("*.unfinished"))  # a running command's is left alone
    process.send_signal(number)
    assert process.wait(60) == -number
    if number == signal.SIGKILL:
        run("subsample", listener, "--layout", "lap3", "-o", tmp_path / "a.sofa")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sofa", "in.wav"]


def test_tasks_of_a_plain_srun_are_refused(collection, tmp_path):
    words = small_words("restorer", collection, tmp_path / "run")
    step = os.environ | {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0"}
    assert "--mpi" in run(*words, status=1, env=step).stderr and not (tmp_path / "run").exists()
    run(*words, env=os.environ | {"SLURM_NTASKS": "2", "SLURM_PROCID": "0"})  # a batch script's own command


def test_a_file_system_without_locks(collection, tmp_path):
    env = os.environ | {"LD_PRELOAD": str(build_plugin(ROOT / "tests/plugins/no_locks.c", tmp_path))}
    env["ASAN_OPTIONS"] = "verify_asan_link_order=0"
    assert "has no locks" in run(*small_words("restorer", collection, tmp_path / "run"), env=env).stderr
    run(
        "upsample",
        next(collection.iterdir()),
        "--model",
        tmp_path / "run",
        "--grid",
        "lap3",
        "-o",
        tmp_path / "a.sofa",
        env=env,
    )


def test_one_ear_output_has_its_conventions_attributes(tmp_path):
    source = write_sofa(tmp_path / "a.sofa", grid(60), responses(grid(60), 0)[:, :1])
    run("subsample", source, "--layout", "lap5", "-o", tmp_path / "b.sofa")
    assert "Comment" in netCDF4.Dataset(tmp_path / "b.sofa").ncattrs()
    sofar.read_sofa(tmp_path / "b.sofa", verify=True)


def test_flac_with_no_length_in_its_header(listener, tmp_path):
    whole = bytearray(noise(tmp_path / "a.flac", 9000).read_bytes())
    whole[21] &= 0xF0  # STREAMINFO's 36 bits of length, and then its checksum
    whole[22:42] = bytes(20)
    (tmp_path / "b.flac").write_bytes(whole)
    for name in "ab":
        run("render", tmp_path / f"{name}.flac", "--orbit", "--sofa", listener, "-o", tmp_path / f"{name}.wav")
    assert np.array_equal(soundfile.read(tmp_path / "a.wav")[0], soundfile.read(tmp_path / "b.wav")[0])


def test_a_backslash_in_a_name(listener, tmp_path):
    run("subsample", shutil.copy(listener, tmp_path / "a\\b.sofa"), "--layout", "lap5", "-o", tmp_path / "c\\d.sofa")
    assert run_json("inspect", tmp_path / "c\\d.sofa")["directions"] == 5


def test_only_configs_are_offered_as_configs(collection):
    said = run("train", "--config", "nothing.ini", "--data", collection, status=1).stderr
    assert "tcn_fast.ini" in said and "srgan_paper" not in said and "sweeps" not in said
