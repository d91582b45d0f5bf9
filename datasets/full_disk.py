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


def causes(error: BaseException) -> list[BaseException]:
    """The error and all that it wraps, the outermost first."""
    found = [error]
    for each in found:
        members = each.exceptions if isinstance(each, BaseExceptionGroup) else ()
        inner = (each.__cause__ or each.__context__, *members, *each.args)
        found += [one for one in inner if isinstance(one, BaseException) and one not in found]
    return found


def full_disk(error: BaseException) -> OSError | None:
    """The plain error, if a full disk is behind this one."""
    for cause in causes(error):
        if isinstance(cause, OSError) and cause.errno in _CODES:
            return cause
        # An error with a number has said what it is, whatever its file is called.
        if not getattr(cause, "errno", None) and _WORDS.search(str(cause)):
            return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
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
