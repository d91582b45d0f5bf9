"""Telling a fault of the server from one of the upload, whatever error a reader made of it."""

import errno

from ....errors import MachineError

# No file's name or content can cause these.
_CODES = {
    *(errno.EIO, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.ESTALE, errno.EROFS),
    *(errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.ENODEV, errno.ETIMEDOUT, errno.ENOTCONN),
}


def raise_any_server_fault(error: BaseException) -> None:
    """Only types and codes decide, never a text, which an upload could choose."""
    cause: BaseException | None = error
    while cause is not None:
        code = cause.errno if isinstance(cause, OSError) else None
        if isinstance(cause, MemoryError | MachineError) or code in _CODES:
            raise cause from None
        cause = cause.__cause__
