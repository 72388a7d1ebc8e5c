"""scripts/fetch-dataset.sh against a loopback server."""

import functools
import http.server
import os
import shutil
import subprocess
import threading

import pytest
from helpers import ROOT


@pytest.fixture
def fetch(tmp_path):
    (tmp_path / "site/ari").mkdir(parents=True)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        env = os.environ | {"AURICLE_DATASET_URL": f"http://127.0.0.1:{server.server_port}", "no_proxy": "127.0.0.1"}
        script = ROOT / "scripts/fetch-dataset.sh"
        yield lambda *words: subprocess.run([script, *words], env=env, cwd=tmp_path, capture_output=True, text=True)
        server.shutdown()


def test_it_fetches_good_files_and_reports_bad_ones(fetch, listener, tmp_path):
    for name in ("hrtf b_nh2.sofa", "dtf b_nh2.sofa"):
        shutil.copy(listener, tmp_path / "site/ari" / name)
    (tmp_path / "site/ari/hrtf b_nh4.sofa").write_text("<html>Moved")
    done = fetch("ari", "my data")
    assert done.returncode == 1 and "nh4.sofa: the download failed" in done.stderr
    assert os.listdir(tmp_path / "my data") == ["hrtf b_nh2.sofa"]

    shutil.copy(listener, tmp_path / "site/ari/hrtf b_nh4.sofa")
    (tmp_path / "my data/.hrtf b_nh4.sofa.part").write_text("mine")
    done = fetch("ari", "my data")
    assert done.returncode == 0 and "nh2" not in done.stderr
    assert (tmp_path / "my data/.hrtf b_nh4.sofa.part").read_text() == "mine"
    assert (tmp_path / "my data/hrtf b_nh4.sofa").read_bytes() == listener.read_bytes()


def test_an_unknown_collection_is_an_error(fetch):
    done = fetch("nowhere")
    assert done.returncode == 1 and "cannot list" in done.stderr
