"""Recognising a full disk, however a library reports it."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CODES = (errno.ENOSPC, errno.EDQUOT)
# safetensors and ITK pass on the system's words alone, and NumPy and PyTorch have their own.
_WORDS = re.compile(
    r"No space left on device|Disk quota exceeded|\d+ requested and \d+ written"
    r"|Not enough free space to write|PytorchStreamWriter failed writing|unexpected pos \d+ vs"
)


def full_disk(error: BaseException) -> OSError | None:
    """The plain error, if a full disk is behind this one."""
    seen: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in seen:
        if isinstance(cause, OSError) and cause.errno in _CODES:
            return cause
        if _WORDS.search(str(cause)):
            return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        seen.append(cause)
        cause = cause.__cause__ or cause.__context__
    return None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """If the disk fills up in the block, the error names `path`."""
    try:
        yield
    except Exception as error:
        found = full_disk(error)
        # A write within this one may be to another disk, and has named its own file.
        if found is None or (found is error and found.__cause__):
            raise
        raise OSError(found.errno, found.strerror, str(path)) from error
