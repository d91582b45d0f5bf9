"""Deciding whether a folder holds this very run, so that nothing stale is reused."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..datasets.errors import InputError
from ..datasets.files import digest_of, safe_name
from .run_record import RunRecord
from .run_store import RunFolder

_LOCK = ".lock"


def _identity(record: RunRecord) -> dict[str, Any]:
    """All that the predictions depend on. Scoring options are left out: they only rescore."""
    return {
        "method": record.method.id,
        "method code": record.method.fingerprint,
        "profile": record.profile,
        **{f"setting {key}": value for key, value in record.settings.items()},
        **{f"the file of setting {key}": file for key, file in record.setting_files.items()},
        "seed": record.seed,
        **({"prompt budget": str(record.method.budget)} if record.method.budget else {}),
        "cohort": record.dataset.fingerprint,
        "modalities": record.dataset.modalities,
        "images": record.dataset.images_fingerprint,
        "regions": record.dataset.regions,
        "labels to predict": record.dataset.target_labels,
        "ignored labels": record.dataset.ignore,
        "subjects, studies or metadata": record.dataset.metadata_fingerprint,
        "split": record.split.fingerprint if record.split else None,
    }


def _difference(stored: RunRecord, wanted: RunRecord) -> str | None:
    before, now = _identity(stored), _identity(wanted)
    for key in (*now, *before):
        if before.get(key) != now.get(key):
            values = f" ({before.get(key)}, not {now.get(key)})"
            return key + (values if len(values) < 60 else "")
    return None


def default_folder(record: RunRecord, promised: Collection[Path] = ()) -> Path:
    """`runs/<method>_<cohort>_<split>`, with a hash added if another run has that name."""
    parts = (record.name, record.dataset.name, Path(record.split.name).stem if record.split else "")
    name = "_".join(safe_name(part.replace(":", "-to-"))[:60] for part in parts)
    plain = RunFolder(Path("runs", name))
    marked = Path("runs", f"{name}_{digest_of(_identity(record))[:6]}")
    taken = plain.record.exists() and _difference(plain.read_record(), record)
    return marked if taken or marked.exists() or plain.path in promised else plain.path


def earlier_work(folder: RunFolder, wanted: RunRecord) -> RunRecord | None:
    """The record of this very run, if the folder holds one. Anything else in it is refused."""
    path = folder.path
    # Listed first: another process may be starting here, and writes the record before all else.
    holds_files = path.is_file() or any(not item.name.startswith(".") for item in path.glob("*"))
    if not folder.record.exists():
        if holds_files:
            raise InputError(f"{path} already holds other files. Give --out a new or empty folder.")
        return None
    stored = folder.read_record()
    if difference := _difference(stored, wanted):
        raise InputError(
            f"{path} holds a run that differs in {difference}. "
            "Choose another --out, or delete that folder."
        )
    return stored


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for this process. The lock ends with the process, however that ends."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            f"Another process is writing to {folder}. Wait for it, or choose another --out."
        ) from error
    try:
        yield
    finally:
        # A run that was refused before it wrote anything leaves nothing behind.
        if is_new and not RunFolder(folder).record.exists():
            with suppress(OSError):
                (folder / _LOCK).unlink()
                folder.rmdir()
        lock.release()
