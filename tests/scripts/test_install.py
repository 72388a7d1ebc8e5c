"""The source archive, built once, installed and then used with the checkout gone."""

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
    """The debug build with one set of kernels, for speed: what is tested is where things go."""
    shell(f"make install DEBUG=1 SETS=portable NVCC= PREFIX={shlex.quote(str(prefix))}", source)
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


def test_a_clone_holds_all_that_the_archive_is_built_from(tmp_path):
    """So it builds as the archive does."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    shell(f"make dist BUILD={tmp_path}", ROOT)
    archived = {name.partition("/")[2] for name in shell("tar -tf auricle-*.tar.gz", tmp_path).splitlines()}
    ignored = shell("git -c safe.directory='*' ls-files --others --ignored --exclude-standard -- . ':!build'", ROOT)
    assert "api/jobs.h" in archived
    assert [name for name in archived & set(ignored.splitlines()) if not re.search(r"\.so$|egg-info", name)] == []


def test_cmake_finds_the_package(prefix, listener, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(mine C)\n"
        "find_package(Auricle 99 QUIET)\nif(Auricle_FOUND)\nmessage(FATAL_ERROR too-new)\nendif()\n"
        "find_package(Auricle 0.3 REQUIRED)\n"
        + "".join(
            f'add_executable({name} "{prefix}/share/auricle/examples/{name}.c")\n'
            f"target_link_libraries({name} Auricle::auricle)\n"
            for name in ("upsample", "new_network")
        )
    )
    shell(f"cmake -B build -DCMAKE_PREFIX_PATH='{prefix}' && cmake --build build", tmp_path)
    assert "no such file" in shell("! build/upsample absent.sofa d.sofa 2>&1", tmp_path).lower()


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
    assert {name for name in symbols("-D lib/libauricle.so") if not name.startswith("au_py_")} == listed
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
    for program in ["upsample"] if released else ["upsample", "static"]:
        shell(f"./{program} s.sofa {program}.sofa", tmp_path)
        assert run_json("inspect", tmp_path / f"{program}.sofa")["directions"] == 320
    run("export", trained("tcn"), "-o", tmp_path / "tcn.safetensors")
    assert shell("./stream tcn.safetensors", tmp_path).count("degrees to the right") == 4
    assert float(shell("./new_network", tmp_path).split()[-2]) < 20  # microseconds
