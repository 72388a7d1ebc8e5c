"""The wheel, installed into a new environment outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest
from helpers import BUILD, HOME_DIRECTIONS, ROOT, responses, write_sofa

pytestmark = pytest.mark.skipif(not shutil.which("dpkg-query"), reason="the wheel is made on Debian or Ubuntu")
ENV = {key: value for key, value in os.environ.items() if not key.startswith(("AURICLE", "PYTHON"))}


def make_wheel(folder, **settings):
    """From the library that the other tests use."""
    words = [sys.executable, ROOT / "tools/make_wheel.py", os.path.relpath(BUILD, ROOT), folder]
    return subprocess.run(words, env=os.environ | settings, capture_output=True, text=True)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment's folder. NumPy and the others come from the tests' own."""
    folder = tmp_path_factory.mktemp("wheel")
    done = make_wheel(folder)
    assert done.returncode == 0, done.stderr
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "env"], check=True)
    install = [sys.executable, "-m", "pip", "--python", folder / "env/bin/python", "install", "-q", "--no-deps"]
    subprocess.run([*install, "--no-index", next(folder.glob("auricle-*-manylinux_*.whl"))], check=True)
    (next(folder.glob("env/lib/*/site-packages")) / "numpy.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "env"


def run_python(installed, code, folder):
    code += f"\nassert auricle._library.LIBRARY.startswith('{installed}')"
    subprocess.run([installed / "bin/python", "-c", code], cwd=folder, env=ENV | {"MPLBACKEND": "agg"}, check=True)


def test_missing_libraries_are_named_before_the_build(tmp_path):
    done = make_wheel(tmp_path, PKG_CONFIG_LIBDIR=str(tmp_path), PKG_CONFIG_PATH="")
    assert done.returncode and "libnetcdf-dev" in done.stderr and "  CC  " not in done.stderr


def test_it_carries_its_libraries_and_their_licences_and_no_debug_symbols(installed):
    packages = next(installed.glob("lib/*/site-packages"))
    licences = next(packages.glob("auricle-*.dist-info/licenses"))
    listed = dict(re.findall(r"(?m)^(\S+): .* licence in (\S+)$", (licences / "README.txt").read_text()))
    assert set(listed) == {path.name for path in (packages / "auricle.libs").iterdir()}
    assert all((licences / name).stat().st_size for name in listed.values())
    for name in ("bin/auricle", "lib/libauricle.so.0"):
        path = packages / "auricle/native" / name
        found = re.findall(r"(\S+) => (\S+)", subprocess.check_output(["ldd", path], text=True))
        foreign = {name.partition(".")[0] for name, place in found if not place.startswith(str(installed))}
        assert foreign <= {"libc", "libm", "libresolv", "libz", "libstdc++", "libgcc_s"}
        assert ".debug_" not in subprocess.check_output(["readelf", "-S", path], text=True)


@pytest.mark.parametrize("order", ["auricle, h5py, netCDF4, sofar", "sofar, netCDF4, h5py, auricle"])
def test_it_shares_a_process_with_other_copies_of_hdf5(installed, listener, model, tmp_path, order):
    code = f"""
import {order}
with h5py.File("{model}/best.h5") as checkpoint, netCDF4.Dataset("{listener}") as file:
    hrtf = auricle.read("{listener}")
    auricle.upsample(auricle.subsample(hrtf, "cube20"), "cube80", model="{model}").write("d.sofa")
    assert "weights" in checkpoint and (file["Data.IR"][:].astype("f") == hrtf.responses).all()
assert len(sofar.read_sofa("d.sofa", verbose=False).Data_IR) == len(h5py.File("d.sofa")["Data.IR"]) == 80
"""
    run_python(installed, code, tmp_path)


@pytest.mark.parametrize("page", ["python.md", "python_models.md"])
def test_the_manuals_lines_run(installed, collection, tmp_path, page):
    write_sofa(tmp_path / "my_14_directions.sofa", HOME_DIRECTIONS, responses(HOME_DIRECTIONS, 7))
    shutil.copytree(collection, tmp_path / "datasets/ari")
    shutil.copy(collection / "listener 0.sofa", tmp_path / "listener.sofa")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    run_python(installed, "\n".join(blocks), tmp_path)


def test_its_commands_run(installed, collection, tmp_path):
    write_sofa(tmp_path / "s.sofa", HOME_DIRECTIONS, responses(HOME_DIRECTIONS, 7))
    examples = next(installed.glob("lib/*/site-packages")) / "auricle/native/share/auricle/examples/new_model"
    mine = f"--plugin {examples}/new_model.py --data '{collection}' --set data.bins=8 --set train.epochs=1"
    (tmp_path / "s.ini").write_text(f"[sweep]\nconfig = {examples}/new_model.ini\n[search]\nattention.heads = 1, 2\n")
    for words, expected in (
        ("auricle upsample s.sofa -o d.sofa", "expected LSD"),
        (f"train --config {examples}/new_model.ini {mine}", "This model"),
        (f"auricle-sweep s.ini --trials 1 {mine}", "The best config"),
    ):
        done = subprocess.run(
            f"{installed}/bin/{words} 2>&1", shell=True, cwd=tmp_path, env=ENV, stdout=subprocess.PIPE, text=True
        )
        assert done.returncode == 0 and expected in done.stdout, done.stdout
