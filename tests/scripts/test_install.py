"""The source archive and a clone, installed and then used with the checkout gone."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from helpers import ROOT, TINY, run, run_json

RELEASED = ROOT / "tests/fixtures/released"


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


def pkg_config(prefix, options):
    return shell(f"pkg-config {options} auricle", prefix, PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")).strip()


@pytest.mark.parametrize("compiler", ["cc -x c -std=c11", "c++ -x c++"])
def test_every_installed_header_compiles_alone(prefix, compiler):
    headers = " ".join(shlex.quote(str(header)) for header in (prefix / "include").rglob("*.h"))
    assert "base/json.h" in headers
    flags = f"-fsyntax-only -Wall -Werror {pkg_config(prefix, '--cflags')}"
    shell(f'for h in {headers}; do echo "#include \\"$h\\"" | {compiler} {flags} - || exit 1; done', prefix)


def test_the_library_exports_what_its_headers_declare_and_no_more(prefix, tmp_path):
    def symbols(options):
        return {
            line.split()[2]
            for line in shell(f"nm --defined-only {options}", prefix).splitlines()
            if line.count(" ") == 2
        }

    listed = set((ROOT / "include/exports.txt").read_text().split())
    assert symbols("-D lib/libauricle.so") == listed
    (tmp_path / "all.c").write_text("".join(f'#include "{header}"\n' for header in (prefix / "include").rglob("*.h")))
    declared = set(re.findall(r"\bau_\w+", shell(f"cc -E -dD {pkg_config(prefix, '--cflags')} all.c", tmp_path)))
    assert listed <= declared
    assert declared & symbols("-g lib/libauricle.a") <= listed
    assert set((RELEASED / "exports.txt").read_text().split()) <= listed


def test_the_new_model_builds_against_the_installed_copy_and_trains(prefix, collection, tmp_path):
    folder = shutil.copytree(prefix / "share/auricle/examples/new_model", tmp_path / "mine")
    shell("make CFLAGS='-Wall -Werror'", folder, PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig"))
    words = f"--plugin new_model.so --config new_model.ini --data '{collection}' --set train.epochs=1 --set data.bins=8"
    assert "This model" in shell(f"'{prefix}/bin/train' {words}", folder)


@pytest.mark.parametrize("released", [False, True])
def test_the_examples_compile_against_the_installed_copy_and_run(prefix, listener, trained, tmp_path, released):
    examples = RELEASED / "examples" if released else prefix / "share/auricle/examples"
    flags = pkg_config(prefix, "--cflags --libs")
    for name in ("upsample", "stream", "new_network"):
        shell(f"cc -Wall -Wextra -Werror '{examples}/{name}.c' {flags} -lm -o {name}", tmp_path)
    static = pkg_config(prefix, "--static --libs").replace("-lauricle", "-l:libauricle.a")
    shell(f"cc '{examples}/upsample.c' -I'{prefix}/include' {static} -o static", tmp_path)
    run("subsample", listener, "--layout", "lap5", "-o", tmp_path / "s.sofa")
    for program in ("upsample", "static"):
        shell(f"./{program} s.sofa {program}.sofa", tmp_path)
        assert run_json("inspect", tmp_path / f"{program}.sofa")["directions"] == 320
    run("export", trained("tcn"), "-o", tmp_path / "tcn.safetensors")
    assert shell("./stream tcn.safetensors", tmp_path).count("degrees to the right") == 4
    assert float(shell("./new_network", tmp_path).split()[-2]) < 20  # microseconds
