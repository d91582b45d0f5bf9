"""Recognising that memory, a GPU or storage has failed, however a library reports it."""

import errno
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, MachineError

_FULL_DISK = (errno.ENOSPC, errno.EDQUOT)
# safetensors and ITK pass on the system's words alone, and NumPy and PyTorch have their own.
_WORDS = re.compile(
    r"No space left on device|Disk quota exceeded|\d+ requested and \d+ written"
    r"|Not enough free space to write|PytorchStreamWriter failed writing|unexpected pos \d+ vs"
)


_MEMORY = "This machine ran out of memory", "Close other programs, or use a machine with more"
_GPU_MEMORY = "The GPU ran out of memory", "Free it, or start another run with --device cpu"
_GPU = "The GPU failed", "Check it with nvidia-smi, or start another run with --device cpu"
_FILES = "Too many files are open", "Raise the limit with `ulimit -n`"
_STORAGE = "A disk failed", "Check the disk or the network mount"
_PROCESSES = "A process or thread was killed or refused", "Free some memory, or raise `ulimit -u`"
_CACHE = "The cache cannot be used", "Set LESIONBENCH_CACHE to a folder that you can write to"

_BY_NUMBER = {
    errno.ENOMEM: _MEMORY,
    errno.EMFILE: _FILES,
    errno.ENFILE: _FILES,
    errno.EIO: _STORAGE,
    errno.ESTALE: _STORAGE,
    errno.EROFS: _STORAGE,
    errno.ENOTCONN: _STORAGE,
}
# A server owns the files that it reads, so a refusal is its fault too.
_OF_A_SERVER = {*_BY_NUMBER, *_FULL_DISK, errno.EACCES, errno.ENODEV, errno.ETIMEDOUT}
# What a file's name, permissions or header can cause. A decompressor's errors have no number.
_OF_A_FILE = (
    None, errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.ELOOP,
    errno.ENAMETOOLONG, errno.EINVAL, errno.EOVERFLOW,
)  # fmt: skip
# PyTorch, ITK and safetensors give no error number, and most of their errors share one type.
_BY_WORDS = {
    r"DefaultCPUAllocator|std::bad_alloc|Failed to allocate memory": _MEMORY,
    r"(CUDA|HIP|MPS)[\w :]* out of memory|CU\w+_ALLOC_FAILED": _GPU_MEMORY,
    r"(CUDA|cuDNN|HIP|NCCL|CUDA driver) error|CUDA driver init|CUDA unknown error"
    r"|No CUDA GPUs are available|CUDA-capable device|no NVIDIA driver": _GPU,
    r"can't start new thread|DataLoader worker .* (is killed|exited unexpectedly)": _PROCESSES,
    **{re.escape(os.strerror(number)): fault for number, fault in _BY_NUMBER.items()},
}
_BY_TYPE_NAME = {"OutOfMemoryError": _GPU_MEMORY, "AcceleratorError": _GPU}
_LONGEST_DETAIL = 300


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
        if isinstance(cause, OSError) and cause.errno in _FULL_DISK:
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


class CacheError(OSError):
    """The cache's own files cannot be read or written."""


def machine_fault(error: BaseException) -> str:
    """The cause and its fix in one line, if the machine is behind this error or one it wraps."""
    for cause in causes(error):
        if fault := _fault(cause):
            detail = str(cause).strip().partition("\n")[0][:_LONGEST_DETAIL].rstrip(".")
            return f"{fault[0]} ({detail or type(cause).__name__}). {fault[1]}."
    return ""


def system_error(
    error: BaseException, is_fault: Callable[[int | None], bool] = _BY_NUMBER.__contains__
) -> BaseException | None:
    """The system's own failure behind this error. Types and numbers decide, never a text."""
    for cause in causes(error):
        numbered = isinstance(cause, OSError) and is_fault(cause.errno)
        if numbered or isinstance(cause, MemoryError | MachineError):
            return cause
    return None


def raise_if_machine_failed(error: BaseException, path: Path) -> None:
    """A lack of memory or a failing disk says nothing of the file that was being read."""
    if found := system_error(error, lambda number: number not in _OF_A_FILE):
        if isinstance(found, OSError):
            found.filename = found.filename or str(path)
        raise found


def raise_any_server_fault(error: BaseException) -> None:
    """Stricter than for a user's own file: only what no upload can cause is the server's fault."""
    if found := system_error(error, _OF_A_SERVER.__contains__):
        raise found from None


def _fault(error: BaseException) -> tuple[str, str] | None:
    if isinstance(error, MemoryError):
        return _MEMORY
    if isinstance(error, BrokenExecutor):
        return _PROCESSES
    if isinstance(error, CacheError) and error.errno not in (errno.EMFILE, errno.ENOMEM):
        return _CACHE
    if isinstance(error, OSError) and error.errno:
        return _BY_NUMBER.get(error.errno)
    if not isinstance(error, RuntimeError | OSError):
        return None
    said = (fault for words, fault in _BY_WORDS.items() if re.search(words, str(error)))
    return next(said, _BY_TYPE_NAME.get(type(error).__name__))


def explained(error: Exception) -> str:
    """An error as the one line that a user reads."""
    if not isinstance(error, OSError):
        return str(error) if isinstance(error, InputError) else machine_fault(error) or repr(error)
    if found := full_disk(error):
        return (
            f"The disk is full, so {found.filename or 'a file'} could not be written "
            f"({found.strerror}). Free some space, perhaps with `bench cache clear`, and repeat "
            "the command. Finished work is kept."
        )
    plain = f"{error.filename or 'A file operation failed'}: {error.strerror or error}."
    return machine_fault(error) or plain
