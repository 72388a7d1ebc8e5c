"""Lets a process fork while another of its threads is inside the library.

The child has only the forking thread, so any lock that another thread held would stay shut, here or in HDF5. A fork
therefore waits until the other thread's call has ended, or until its training is between two updates.
"""

import os
import threading
from collections.abc import Callable

POLL_SECONDS = 0.005


class ForkGate:
    def __init__(
        self, library_lock: Callable[[], "threading.RLock"], end_threads: Callable[[], None], renew: Callable[[], None]
    ) -> None:
        self.library_lock, self.end_threads, self.renew = library_lock, end_threads, renew
        self.other_locks: list[threading.RLock] = []  # each is held only for a moment
        self.held: list[threading.RLock] = []
        self.turn = threading.RLock()  # one fork at a time
        self.pause: tuple[threading.Event, threading.Event] | None = None  # of a fork that waits: paused, forked
        os.register_at_fork(before=self.before, after_in_parent=self.after, after_in_child=self.in_child)

    def let_through(self) -> None:
        """For the thread that has the library's lock, at a point where it holds no other."""
        pause = self.pause
        if pause:
            pause[0].set()
            pause[1].wait()

    def before(self) -> None:
        self.turn.acquire()
        self.pause = threading.Event(), threading.Event()
        while not self.pause[0].is_set():
            if self.library_lock().acquire(timeout=POLL_SECONDS):
                self.held.append(self.library_lock())
                break
        for lock in self.other_locks:
            lock.acquire()
            self.held.append(lock)
        self.end_threads()

    def after(self) -> None:
        pause, self.pause = self.pause, None
        if pause:
            pause[1].set()
        while self.held:
            self.held.pop().release()
        self.turn.release()

    def in_child(self) -> None:
        if self.library_lock() not in self.held:
            self.renew()
        self.pause = None  # nobody is left to wake
        self.after()
