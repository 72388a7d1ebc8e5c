"""A sweep's folder: its locks, its journal, and the fingerprint of its data."""

import fcntl
import hashlib
import json
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import optuna
from own_files import check_own, write_own

try:
    from optuna.storages.journal import JournalFileBackend
    from optuna.storages.journal._file import BaseJournalFileLock
except ImportError:
    found = getattr(optuna, "__version__", "an older one")
    sys.exit(f"error: sweeps need Optuna 4 or newer, and this Python has {found}; run: pip install --upgrade optuna")

_thread_locks: dict[Path, threading.Lock] = {}


@cache
def warn_of_no_locks(cause: str) -> None:
    print(f"warning: the sweep's file system has no locks ({cause}), so run only one worker on it", file=sys.stderr)


@contextmanager
def locked(path: Path, wait: bool) -> Iterator[bool]:
    """A lock dies with its process, which is how a trial is known to have lost its worker."""
    path.parent.mkdir(parents=True, exist_ok=True)
    among_threads = _thread_locks.setdefault(path, threading.Lock())
    with ExitStack() as held:
        free = among_threads.acquire(wait)
        if free:
            held.callback(among_threads.release)
            file = held.enter_context(path.open("a"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                free = False
            except OSError as error:
                warn_of_no_locks(error.strerror or "")
        if not free:
            held.close()
        yield free


class JournalLock(BaseJournalFileLock):
    """Cuts off what a writer that died has left of a line, before anything is added to it."""

    def __init__(self, journal: Path) -> None:
        self.journal = journal
        self.held = ExitStack()

    def acquire(self) -> bool:
        self.held.enter_context(locked(self.journal.with_name(".journal"), wait=True))
        with self.journal.open("ab+") as file:
            if file.tell() and file.seek(-1, 2) >= 0 and file.read() != b"\n":
                file.truncate(self.journal.read_bytes().rfind(b"\n") + 1)
        return True

    def release(self) -> None:
        self.held.pop_all().close()


def whole_entry(line: bytes) -> bytes:
    """A torn line may have had the next entry written onto its end."""
    for candidate in (line, line[line.rfind(b'{"op_code"') :]):
        try:
            return candidate if isinstance(json.loads(candidate), dict) else b""
        except ValueError:
            continue
    return b""


def is_journal(content: bytes) -> bool:
    """Optuna's, of a study that is a sweep. Its first line may have been torn."""
    opening = b'{"op_code"'
    first = content.partition(b"\n")[0]
    return opening.startswith(content) or (opening in first and (b'"sweep"' in first or first == content))


def open_journal(journal: Path) -> optuna.storages.JournalStorage:
    check_own(journal, is_journal)
    lock = JournalLock(journal)
    lock.acquire()
    lines = journal.read_bytes().splitlines(keepends=True)
    whole = list(map(whole_entry, lines))
    if whole != lines:
        write_own(journal, b"".join(whole), is_journal)
    lock.release()
    return optuna.storages.JournalStorage(JournalFileBackend(str(journal), lock))


def fingerprint(paths: list[str]) -> str:
    """Of the files' contents, by samples of them, so that the same data may lie elsewhere on another machine."""
    digests = []
    for path in map(Path, paths):
        files = [f for f in path.rglob("*") if f.suffix.lower() in (".sofa", ".wav", ".flac")]
        for name in filter(Path.is_file, files or [path]):
            size = name.stat().st_size
            digest = hashlib.sha256(str(size).encode())
            with name.open("rb") as file:
                for eighth in range(8):
                    file.seek(size * eighth // 8)
                    digest.update(file.read(8192))
            digests.append(digest.digest())
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]
