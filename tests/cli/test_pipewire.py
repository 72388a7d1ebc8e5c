"""A click through the real PipeWire, in a daemon of the test's own, which needs no sound card."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from helpers import responses, run, write_sofa

AZIMUTHS = {"FL": 30, "FR": 330, "FC": 0, "LFE": 0, "RL": 150, "RR": 210, "SL": 90, "SR": 270}
SPACING = 480  # samples between the channels' clicks
PERIOD = 16 * SPACING

# A session manager would give each stream its ports, and link them.
PORTS = "{ adapter.auto-port-config = { mode = dsp position = preserve } }"


def until(attempt):
    for _ in range(600):
        if attempt():
            return
        time.sleep(0.1)
    raise TimeoutError


def played_through(folder, sound):
    with tempfile.TemporaryDirectory() as sockets, ExitStack() as stack:
        env = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": sockets, "XDG_CONFIG_HOME": str(folder)}
        env |= {"PIPEWIRE_PROPS": PORTS}

        def start(*words):
            process = subprocess.Popen(words, env=env, cwd=folder)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        def link(output, to):
            until(lambda: not subprocess.run(["pw-link", output, to], env=env, capture_output=True).returncode)

        soundfile.write(folder / "clicks.wav", sound, 48000, "FLOAT")
        start("pipewire")
        until(lambda: os.path.exists(f"{sockets}/pipewire-0"))
        start("pw-record", "--target=0", "--format=f32", "--rate=48000", "--channels=2", "heard.wav")
        start("pw-play", "--target=0", f"--channel-map={','.join(AZIMUTHS)}", "clicks.wav")
        for side in ("FL", "FR"):
            link(f"auricle_headphones:output_{side}", f"pw-record:input_{side}")
        for channel in AZIMUTHS:
            link(f"pw-play:output_{channel}", f"auricle:playback_{channel}")
        linked = (folder / "heard.wav").stat().st_size
        until(lambda: (folder / "heard.wav").stat().st_size > linked + 8 * 12 * PERIOD)
    return soundfile.read(folder / "heard.wav")[0]


@pytest.mark.skipif(not shutil.which("pipewire"), reason="PipeWire is not installed")
def test_each_channel_is_heard_from_its_loudspeaker(tmp_path):
    speakers = np.array([(azimuth, 0, 1) for azimuth in AZIMUTHS.values()], float)
    pairs = responses(speakers, 1)
    source = write_sofa(tmp_path / "a.sofa", np.delete(speakers, 3, 0), np.delete(pairs, 3, 0))
    (settings := tmp_path / "pipewire/pipewire.conf.d").mkdir(parents=True)
    (settings / "alone.conf").write_text(json.dumps({"context.properties": {"support.dbus": False}}))
    run("convert", source, "--to", "pipewire", "-o", tmp_path / "mine.conf")
    shutil.copy(tmp_path / "mine.conf", settings)
    clicks, expected = np.zeros((PERIOD, 8)), np.zeros((PERIOD, 2))
    for channel, pair in enumerate(pairs):
        clicks[channel * SPACING, channel] = 0.5
        expected[channel * SPACING :][:128] = 0.5 * pair.T / np.abs(np.fft.rfft(pairs, 1024)).max()
    heard = played_through(tmp_path, np.tile(clicks, (200, 1)))
    errors = []
    for part in np.split(heard[-10 * PERIOD :], 10):  # a busy machine may drop a buffer of some
        lag = np.fft.irfft((np.fft.rfft(part, axis=0) * np.fft.rfft(expected, axis=0).conj()).sum(1)).argmax()
        errors.append(np.abs(np.roll(part, -lag, 0) - expected).max())
    assert min(errors) < 1e-4 < np.abs(expected).max()
