"""One run at a time on each instrument. pyvisa-py ignores VISA's own locks.

These are the operating system's file locks, so they end with their process, even on kill -9.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

from instruments.errors import InstrumentError, SettingError
from instruments.home import home_folder


@contextmanager
def hold(key: str, description: str) -> Iterator[None]:
    from filelock import FileLock, Timeout

    folder = home_folder() / "locks"
    name = hashlib.sha256(key.encode()).hexdigest()[:24]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / f"{name}.lock", thread_local=False)
        lock.acquire(blocking=False)
    except Timeout:
        raise InstrumentError(
            f"{description} is in use by another run. Wait for it to end, or stop it."
        ) from None
    except OSError as error:
        raise SettingError(
            f"Cannot keep instrument locks in {folder}: {error.strerror}. "
            "Set FILTERBENCH_HOME to a folder that you can write to."
        ) from None
    try:
        yield
    finally:
        lock.release()
