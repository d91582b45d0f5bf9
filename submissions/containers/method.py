"""An image as a `Method`: each step stages its input, runs one container and reads what it left."""

import re
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...benchmark.methods.method import Context, Method, Prediction, Scan, TrainingCase
from ...benchmark.methods.runnable import CaseError
from ...datasets.images.volume import Grid
from ...errors import listing
from .attachments import Attached
from .contracts import Contract
from .image import Image
from .masks import read_output_mask, read_output_probabilities
from .native import write_training_job
from .probe import run_image
from .process import printable
from .runtimes import Launch, Mount, Runtime
from .scratch import WrongOutputError, copy_files, output_files, scratch_folder, share

_MODEL = "/model"
_LONGEST_REASON = 1000
_INVOKE = Path(__file__).with_name("contracts") / "invoke.sh"


@dataclass(frozen=True)
class Setup:
    runtime: Runtime
    image: Image
    contract: Contract
    attached: Attached
    scratch: Path
    """Lasts as long as the method."""


def _error(reason: str, log: str, *, failure: str, status: str = "failed") -> CaseError:
    end = f"The end of its log:\n{log}" if log else "Its log is empty."
    return CaseError(f"{printable(reason)[:_LONGEST_REASON]} {end}", status=status, failure=failure)


class ContainerMethod(Method):
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._model: Path | None = None

    def fit(self, cases: Sequence[TrainingCase], context: Context) -> None:
        with scratch_folder(parent=self._setup.scratch) as folder:
            write_training_job(folder / "input", cases, context)
            context.progress.say(f"Training in the container on {len(cases)} cases.")
            log = self._run(folder, self._setup.runtime.sandbox.train_timeout_s, context)
            try:
                self.with_model(folder / "output")
            except WrongOutputError as error:
                raise _error(str(error), log, status="invalid", failure="wrong-output") from error

    def with_model(self, folder: Path) -> Self:
        """Keep a copy of a model's files: the run's own folder is never mounted."""
        self._model = Path(tempfile.mkdtemp(prefix="model-", dir=self._setup.scratch))
        copy_files(folder, self._model)
        share(self._model, writable=False)
        return self

    def save(self, folder: Path) -> None:
        assert self._model is not None
        copy_files(self._model, folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        raise TypeError("A container's model is loaded by its method, which knows the image.")

    def predict(self, scan: Scan, context: Context) -> Prediction:
        contract = self._setup.contract
        with scratch_folder(parent=self._setup.scratch) as folder:
            grids = contract.stage(folder / "input", scan, context)
            log = self._run(folder, self._setup.runtime.sandbox.timeout_s, context)
            try:
                return self._read(output_files(folder / "output"), scan.grid, grids, log)
            except WrongOutputError as error:
                raise _error(str(error), log, status="invalid", failure="wrong-output") from error

    def _read(
        self, files: Mapping[str, Path], grid: Grid, input_grids: Sequence[Grid], log: str
    ) -> Prediction:
        contract = self._setup.contract

        def only(kind: str, pattern: str, expected: str) -> Path:
            names = [name for name in files if re.fullmatch(pattern, name)]
            if not names:
                reason = (
                    f"The container did not write {contract.output}/{expected}. "
                    f"It wrote {listing(files, most=5) or 'nothing'}."
                )
                raise _error(reason, log, status="missing", failure="no-output")
            if len(names) > 1:
                raise WrongOutputError(
                    f"There are several {kind}: {listing(names, most=5)}. Write one."
                )
            return files[names[0]]

        mask = only("masks", contract.mask_pattern, contract.expected)
        labels = read_output_mask(
            mask, grid, input_grids, may_lack_geometry=contract.may_lack_geometry
        )
        if not (folder := contract.probability_folder):
            return Prediction(labels)
        soft = only("probability maps", rf"{folder}/[^/]+\.mha", f"{folder}/<name>.mha")
        return Prediction(labels, {1: read_output_probabilities(soft, grid, input_grids)})

    def _run(self, folder: Path, timeout_s: float, context: Context) -> str:
        """Run the image on `folder/input`, and return the end of its log."""
        runtime, contract = self._setup.runtime, self._setup.contract
        image, attached = self._setup.image, self._setup.attached
        for name in ("", *contract.output_folders):
            (folder / "output" / name).mkdir(parents=True, exist_ok=True)
        mounts = [
            Mount(folder / "input", contract.input, runtime.sandbox.writable_inputs),
            Mount(folder / "output", contract.output, writable=True),
        ]
        unchanging = [Mount(self._model, _MODEL)] if self._model else []
        for mount in attached.mounts:
            if runtime.sandbox.writable_inputs:
                # A copy for each case, so that no case sees what another wrote.
                copy = shutil.copytree(mount.source, folder / mount.source.name)
                mounts.append(Mount(copy, mount.target, writable=True))
            else:
                unchanging.append(mount)
        for mount in mounts:
            share(mount.source, writable=mount.writable)
        ending = run_image(
            runtime,
            Launch(
                image=image,
                mounts=(*mounts, *unchanging),
                folder=folder,
                timeout_s=timeout_s,
                arguments=(*contract.arguments, *attached.arguments),
                wrapper=("/bin/sh", "-c", _INVOKE.read_text(), "sh") if image.is_server else (),
                device=context.device,
            ),
        )
        if ending.failure:
            reason = ending.reason
            if ending.failure == "crash":
                reason += self._hint(ending.log, context)
            raise _error(reason, ending.log, failure=ending.failure)
        return ending.log

    def _hint(self, log: str, context: Context) -> str:
        contract, sandbox = self._setup.contract, self._setup.runtime.sandbox
        if "Read-only file system" in log or "Permission denied" in log:
            if sandbox.has_layer:
                return f" It may write to {contract.output}, /tmp and what its user owns."
            return (
                f" It may write to {contract.output} and /tmp. "
                "If it writes in its own folders, give --allow writable-layer."
            )
        # An image that opens a modality which the data set lacks seldom says so clearly.
        return f" The data set offers {listing(context.modalities)}."
