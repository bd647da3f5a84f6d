"""Child processes that are restarted when they die, and never outlive their parent."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import psutil
from billiard.util import set_pdeathsig


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    keeps: Sequence[int] = ()
    """File descriptors that it inherits."""
    process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    started_at: float = field(default=0.0, init=False)

    def start(self) -> None:
        # In its own session, a Ctrl-C reaches only the parent, which stops children in order.
        self.process = subprocess.Popen(
            self.command,
            env=self.environment,
            pass_fds=self.keeps,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # logs go to standard error
            start_new_session=True,
            preexec_fn=_die_with_parent,
        )
        self.started_at = time.monotonic()

    @property
    def is_alive(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def identity(self) -> tuple[int, float] | None:
        """Its id with its start time, which tells it from a later process with the same id."""
        if self.process is not None:
            with suppress(psutil.Error):
                return self.process.pid, psutil.Process(self.process.pid).create_time()
        return None

    def ask_to_stop(self) -> None:
        if self.process is not None:
            self.process.terminate()

    def kill(self) -> None:
        """End it, and whatever it started."""
        if self.process is not None:
            _kill_group(self.process.pid)
            self.process.wait()
            self.process = None


def kill_leftover(pid: int, created_at: float) -> None:
    """End a child of an earlier run, on a system where it did not die with its parent."""
    with suppress(psutil.Error):
        if psutil.Process(pid).create_time() == created_at:
            _kill_group(pid)


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _die_with_parent() -> None:
    with suppress(OSError):  # only Linux offers it
        set_pdeathsig(signal.SIGKILL)
