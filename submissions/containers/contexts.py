"""Build contexts: the example that `init` writes, and a trained model from `pack`."""

import json
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from ...benchmark.runs.store import Run
from ...errors import InputError
from ...storage.files import atomic_folder
from .image import METHOD_LABEL, TRAINED_ON_LABEL
from .scratch import WrongOutputError, copy_files, share

_PACKAGE = Path(__file__).parents[2]
_LAYERS_NEEDED = ("storage", "datasets", "benchmark", "baselines", "submissions/containers", "api")
# A line of a Dockerfile may not pass 65,535 bytes.
_DIGESTS_PER_LABEL = 500

_PACKED = """\
ARG BASE=docker.io/library/python:3.11-slim-bookworm
FROM ${{BASE}}
USER 0

# Debian's own Python has pip only in a virtual environment.
RUN python3 -m pip --version || python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

# Add what a method of your own imports to requirements.txt.
COPY requirements.txt /app/
RUN python3 -m pip install --no-cache-dir -r /app/requirements.txt
COPY code /app/code
COPY models /app/models
ENV PYTHONPATH=/app/code PYTHONUNBUFFERED=1
ENV LESIONBENCH_METHOD={method} LESIONBENCH_MODELS=/app/models
ENV LESIONBENCH_PROFILE="" LESIONBENCH_SETTINGS=""
RUN python3 -m lesionbench.submissions.containers.inside --check

LABEL org.lesionbench.train=false
# Hashes of the training images, on which `bench run` refuses to score this model.
{labels}

USER 65534:65534
ENTRYPOINT ["python3", "-m", "lesionbench.submissions.containers.inside"]
"""


@contextmanager
def _new_folder(folder: Path) -> Iterator[Path]:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds files. Give a new or empty folder.")
    if not folder.exists():
        with atomic_folder(folder) as staging:
            yield staging
            share(staging, writable=False)
        return
    # Replacing the folder would strand a shell that is in it.
    with _new_folder(folder / ".new") as staging:
        yield staging
    for path in (folder / ".new").iterdir():
        path.rename(folder / path.name)
    (folder / ".new").rmdir()


def write_example(folder: Path) -> list[str]:
    """Write a small working algorithm with its Dockerfile, and return the files' names."""
    with _new_folder(folder) as staging:
        for source in Path(__file__).with_name("example").iterdir():
            shutil.copyfile(source, staging / source.name.removesuffix(".in"))
    return sorted(path.name for path in folder.iterdir())


def pack_run(run: Run, folder: Path, *, fold: str | None = None, method: str | None = None) -> int:
    """Write the context of an image that predicts as `bench predict` does. Returns its models."""
    from ...baselines.apply import fold_models, method_of
    from .inside import check_portable

    runnable, models = method_of(run, method), fold_models(run, fold)
    check_portable(runnable)
    record = runnable.record
    if record.source not in ("built-in", "file"):
        raise InputError(
            f"{record.id} is a plugin, whose code cannot be copied. Name the file that defines it "
            "with --method FILE.py:ClassName."
        )
    digests = sorted(frozenset().union(*(model.training_digests for model in models)))
    if not all(re.fullmatch(r"[0-9a-f]+", digest) for digest in digests):
        raise InputError(f"A model.json in {run.path} is damaged. Restore it or train again.")
    requirements = _requirements(models[0].folder)
    with _new_folder(folder) as staging:
        _copy_package(staging / "code" / "lesionbench")
        locator = record.id
        if record.source == "file":
            path, _, class_name = record.locator.rpartition(":")
            shutil.copyfile(path, staging / "code" / "packed_method.py")
            locator = f"/app/code/packed_method.py:{class_name}"
        (staging / "models").mkdir()
        for number, model in enumerate(models):
            try:
                copy_files(model.folder, staging / "models" / f"{number:03d}")
            except WrongOutputError as error:
                raise InputError(f"{model.folder} cannot be packed. {error}") from error
        (staging / "requirements.txt").write_text("\n".join(requirements) + "\n")
        described = re.sub(r"[^\w .+-]", "", f"{record.id} {models[0].profile}")
        text = _PACKED.format(method=json.dumps(locator), labels=_labels(described, digests))
        (staging / "Dockerfile").write_text(text)
    return len(models)


def _copy_package(target: Path) -> None:
    """This very code, since another release might predict otherwise."""
    for name in _LAYERS_NEEDED:
        shutil.copytree(
            _PACKAGE / name, target / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("__init__.py", "errors.py", "submissions/__init__.py"):
        shutil.copyfile(_PACKAGE / name, target / name)


def _requirements(model: Path) -> list[str]:
    """The model's libraries at the versions installed here, less any build suffix such as +cpu."""
    from ...baselines.networks.nnunet.package import libraries_of

    core = (each for each in metadata.requires("lesionbench") or () if ";" not in each)
    names = [*(re.split(r"[^\w.-]", each, maxsplit=1)[0] for each in core), *libraries_of(model)]
    return [f"{name}=={metadata.version(name).partition('+')[0]}" for name in names]


def _labels(method: str, digests: Sequence[str]) -> str:
    lines = [f'LABEL {METHOD_LABEL}="{method}"']
    for start in range(0, len(digests), _DIGESTS_PER_LABEL):
        part = ",".join(digests[start : start + _DIGESTS_PER_LABEL])
        lines.append(f"LABEL {TRAINED_ON_LABEL}.{start // _DIGESTS_PER_LABEL}={part}")
    return "\n".join(lines)
