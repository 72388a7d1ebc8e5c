"""The source archive and a clone, installed and then used with the checkout gone."""

import os
import shlex
import shutil
import subprocess

import pytest
from helpers import ROOT, TINY, run, run_json


def shell(command, folder, **settings):
    env = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))} | settings
    done = subprocess.run(command, shell=True, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, prefix):
    """Unoptimised, for speed: what is tested is where things go."""
    shell(f"make CFLAGS=-O0 NVCC= && make install CFLAGS=-O0 NVCC= PREFIX={shlex.quote(str(prefix))}", source)
    shutil.rmtree(source)
    return prefix


def trains(prefix, collection, folder):
    sets = " ".join(
        f"--set {setting}" for setting in [*TINY, "train.epochs=1", "data.bins=8", "loss.adversarial_weight=0"]
    )
    return "This model" in shell(
        f"'{prefix}/bin/train' --config srgan_20to1280.ini --data '{collection}' {sets}", folder
    )


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    shell(f"make dist BUILD={folder}", ROOT)
    shell("tar -xf auricle-*.tar.gz && rm auricle-*.tar.gz", folder)
    return install(next(folder.glob("auricle-*")), folder / "my tools")


def test_the_installed_archive_trains_and_has_its_manual(prefix, collection, tmp_path):
    assert trains(prefix, collection, tmp_path)
    assert ".SS upsample" in (prefix / "share/man/man1/auricle.1").read_text()


def test_an_installed_clone_trains(collection, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    shell(f"git -c safe.directory='*' clone -q 'file://{ROOT}' clone", tmp_path)
    assert trains(install(tmp_path / "clone", tmp_path / "prefix"), collection, tmp_path)


def test_the_examples_compile_against_the_installed_copy_and_run(prefix, listener, trained, tmp_path):
    flags = shell("pkg-config --cflags --libs auricle", tmp_path, PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")).strip()
    for name in ("upsample", "stream", "new_network"):
        shell(f"cc -Wall -Wextra -Werror '{prefix}/share/auricle/examples/{name}.c' {flags} -lm -o {name}", tmp_path)
    static = shell(
        "pkg-config --static --libs auricle", tmp_path, PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")
    ).strip()
    static = static.replace("-lauricle", "-l:libauricle.a")
    shell(f"cc '{prefix}/share/auricle/examples/upsample.c' -I'{prefix}/include' {static} -o static", tmp_path)
    run("subsample", listener, "--layout", "lap5", "-o", tmp_path / "s.sofa")
    for program in ("upsample", "static"):
        shell(f"./{program} s.sofa {program}.sofa", tmp_path)
        assert run_json("inspect", tmp_path / f"{program}.sofa")["directions"] == 320
    run("export", trained("tcn"), "-o", tmp_path / "tcn.safetensors")
    assert shell("./stream tcn.safetensors", tmp_path).count("degrees to the right") == 4
    assert float(shell("./new_network", tmp_path).split()[-2]) < 20  # microseconds
