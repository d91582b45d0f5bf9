"""From an image's name or archive to something that the runner can run."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from ...benchmark.methods.runnable import MethodRecord, RunnableMethod
from ...errors import InputError, MachineError
from ...storage.files import digest_of, missing_file
from .archive import unpack
from .attachments import Attachments, attach
from .contracts import find_contract
from .image import METHOD_LABEL, SERVER_LABEL, TRAIN_LABEL, TRAINED_ON_LABEL, Image
from .method import ContainerMethod, Setup
from .probe import require_working
from .process import printable, termination_as_interrupt
from .runtimes import Runtime, working_runtimes
from .sandbox import RELAXATIONS, Sandbox
from .scratch import remove_scratch_of, scratch_folder

_FILE_ENDING = re.compile(r"\.(tar(\.(gz|xz|bz2|zst))?|tgz|sif)$")
_NOTHING = Attachments()


@contextmanager
def container_method(
    image: str | Path,
    *,
    contract: str = "native",
    sandbox: Sandbox,
    attachments: Attachments = _NOTHING,
    train: bool = True,
    owner: str = "",
) -> Iterator[RunnableMethod]:
    """A method that is usable inside the block, and leaves nothing behind after it.

    A `Path` is always an archive. A text may also name a local image or a SIF file. Without
    `train`, an image's train step is never run. `owner` marks what `remove_leftovers` removes.
    """
    terms = find_contract(contract)
    attachments.check(terms)
    with (
        termination_as_interrupt(),
        scratch_folder(owner) as scratch,
        _opened(image, sandbox, owner, scratch) as (runtime, found),
    ):
        name = _short_name(str(image))
        if not found.command:
            raise InputError(f"{name} has no ENTRYPOINT or CMD. Add one and build it again.")
        if found.is_server and not terms.can_serve:
            raise InputError(
                f"{name} is a server ({SERVER_LABEL}=invoke), which the {contract} contract does "
                "not call. An image for ISLES 2026 needs the isles26 contract."
            )
        setup = Setup(runtime, found, terms, attach(attachments, terms, scratch), scratch)
        has_train_step = found.labels.get(TRAIN_LABEL, "").lower() in ("true", "yes", "1")
        trains = train and terms.can_train and has_train_step
        yield RunnableMethod(
            record=MethodRecord(
                id=name,
                source="container",
                locator=image.name if isinstance(image, Path) else image,
                fingerprint=_fingerprint(setup),
                details=_details(setup, contract, trains),
            ),
            create=lambda: ContainerMethod(setup),
            load=lambda folder: ContainerMethod(setup).with_model(folder),
            needs=terms.needs,
            trains=trains,
            reopen=partial(
                container_method,
                image,
                contract=contract,
                sandbox=sandbox,
                attachments=attachments,
                train=train,
            ),
            trained_on=frozenset(
                digest
                for label, text in found.labels.items()
                if label.startswith(TRAINED_ON_LABEL)
                for digest in text.split(",")
            ),
        )


def remove_leftovers(sandbox: Sandbox, owner: str) -> None:
    """Remove the containers, images and folders of a process that was killed outright.

    No live process may be using the same `owner`.
    """
    if not owner:
        raise ValueError("Leftovers can be told from running work only by their owner.")
    try:
        next(working_runtimes(sandbox, owner)).remove_leftovers()
    finally:
        remove_scratch_of(owner)


@contextmanager
def _opened(
    image: str | Path, sandbox: Sandbox, owner: str, scratch: Path
) -> Iterator[tuple[Runtime, Image]]:
    path = Path(image)
    is_file = isinstance(image, Path) or path.is_file() or _FILE_ENDING.search(path.name)
    if not is_file:
        yield _local_image(str(image), sandbox, owner)
    elif not path.is_file():
        raise missing_file(path)
    elif isinstance(image, str) and path.suffix == ".sif":
        if sandbox.runtime not in (None, "apptainer"):
            raise InputError(f"Only Apptainer runs {path.name}. Leave out --runtime.")
        yield _local_image(str(path), replace(sandbox, runtime="apptainer"), owner)
    else:
        runtime = next(working_runtimes(sandbox, owner))
        unpacked = unpack(path, scratch, sandbox)
        with ExitStack() as stack:
            try:
                loaded = stack.enter_context(runtime.loaded(unpacked, scratch))
            except InputError as error:
                if not isinstance(error, MachineError):
                    require_working(runtime)
                raise
            yield runtime, loaded


def _local_image(name: str, sandbox: Sandbox, owner: str) -> tuple[Runtime, Image]:
    asked = []
    for runtime in working_runtimes(sandbox, owner):
        if found := runtime.find(name):
            return runtime, found
        asked.append(runtime.name)
    raise InputError(
        f"There is no file '{name}', and no such image in {' or '.join(asked)}. Images are never "
        "pulled: build or pull it first, or give an archive."
    )


def _short_name(image: str) -> str:
    name = image.rpartition("/")[2].partition("@")[0].removesuffix(":latest")
    return _FILE_ENDING.sub("", name)[:80] or "container"


def _fingerprint(setup: Setup) -> str:
    """The image's digest, and a hash of whatever else decides what it predicts."""
    given = (setup.attached.digests, setup.attached.arguments, setup.contract.task)
    return setup.image.digest + (f"+{digest_of(given)}" if any(given) else "")


def _details(setup: Setup, contract: str, trains: bool) -> dict[str, object]:
    sandbox = setup.runtime.sandbox
    others = {"runtime", *RELAXATIONS.values()}
    details: dict[str, object] = {
        "digest": setup.image.digest,
        "contract": contract,
        "trained_per_fold": trains,
        "runtime": setup.runtime.name,
        "limits": {key: value for key, value in asdict(sandbox).items() if key not in others},
        "allowed": sandbox.relaxations,
        **setup.attached.digests,
    }
    if setup.attached.arguments:
        details["arguments"] = setup.attached.arguments
    if method := setup.image.labels.get(METHOD_LABEL):
        details["method"] = printable(method)[:200]
    return details
