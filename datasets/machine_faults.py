"""Recognising that memory, a GPU or storage has failed, however a library reports it."""

import errno
import os
import re
from concurrent.futures import BrokenExecutor

from .full_disk import causes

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


class CacheError(OSError):
    """The cache's own files cannot be read or written."""


def machine_fault(error: BaseException) -> str:
    """The cause and its fix in one line, if the machine is behind this error or one it wraps."""
    for cause in causes(error):
        if fault := _fault(cause):
            detail = str(cause).strip().partition("\n")[0][:_LONGEST_DETAIL].rstrip(".")
            return f"{fault[0]} ({detail or type(cause).__name__}). {fault[1]}."
    return ""


def system_error(error: BaseException) -> OSError | None:
    """The system's own failure behind this error. Its number decides, which no file can forge."""
    numbered = (cause for cause in causes(error) if isinstance(cause, OSError))
    return next((cause for cause in numbered if cause.errno in _BY_NUMBER), None)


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
