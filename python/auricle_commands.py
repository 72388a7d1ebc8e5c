"""The commands, which hand over to the C program or a script. They stand apart so as not to load NumPy."""

import os
import signal
import sys
from pathlib import Path

NATIVE = Path(__file__).with_name("auricle") / "native"


def hand_over(*words: str) -> None:
    os.environ.setdefault("AURICLE_PYTHON", sys.executable)  # for a plug-in in Python
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # which Python ignores
    os.execv(words[0], [*words, *sys.argv[1:]])


def start() -> None:
    hand_over(str(NATIVE / "bin/auricle"))


def train() -> None:
    hand_over(str(NATIVE / "bin/auricle"), "train")


def sweep() -> None:
    hand_over(sys.executable, str(NATIVE / "share/auricle/scripts/sweep.py"))


def run_with_python_models() -> None:
    """The C program comes here for a .py plug-in. sys.argv has its installation, and then its own command line."""
    import ctypes

    _, os.environ["AURICLE_PREFIX"], *words = sys.argv
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        import auricle
        from auricle._library import native, report_failure
    except ImportError as error:
        sys.exit(f"error: a plug-in in Python cannot run in {sys.executable}: {error}; AURICLE_PYTHON chooses another")

    def load(path: bytes) -> int:
        try:
            auricle.load_plugin(os.fsdecode(path))
        except BaseException as error:
            report_failure(error)
            return 1
        return 0

    sys.argv = words[:1]
    sys.stdout = sys.stderr  # a model's prints must not get into a result
    arguments = (ctypes.c_char_p * (len(words) + 1))(*map(os.fsencode, words))
    sys.exit(native.au_py_main(len(words), arguments, ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p)(load)))
