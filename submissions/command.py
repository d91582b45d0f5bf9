"""An installed tool as a pretrained model: one command per case, with no shell and no sandbox."""

import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ..benchmark.methods.method import Context, Needs, Prediction, Scan
from ..benchmark.methods.named_files import named_files, words_in
from ..benchmark.methods.pretrained import PretrainedMethod, pretrained
from ..benchmark.methods.runnable import CaseError, MethodRecord, RunnableMethod
from ..datasets.images.volume_io import write_volume
from ..datasets.modalities import modality_name
from ..errors import InputError, MachineError
from ..storage.files import safe_name
from .containers.masks import read_output_mask
from .containers.native import MASK, moved_to
from .containers.process import termination_as_interrupt, watch
from .containers.scratch import WrongOutputError

_MASK = "mask"
_PLACEHOLDER = re.compile(r"(?<!\$)\{([^\W\d][\w-]*)\}")
_SHELL_WORDS = {"|", "||", "&&", ";", "&", ">", ">>", "<", "2>", "2>&1"}
_SCRIPTS = (".py", ".sh", ".r", ".m", ".jl", ".pl")
_LOG_BYTES = 2**18
_QUOTED_LETTERS = 300


class _Command(PretrainedMethod):
    def __init__(self, words: Sequence[str], timeout_s: float, cwd: Path) -> None:
        self._words, self._timeout_s, self._cwd = words, timeout_s, cwd

    def predict(self, scan: Scan, context: Context) -> Prediction:
        self.log = None
        with tempfile.TemporaryDirectory(prefix="lesionbench-") as scratch:
            # The tool gets copies: the originals lie beside their reference.
            files = {name: Path(scratch, f"{safe_name(name)}.nii.gz") for name in scan.images}
            for name, path in files.items():
                write_volume(path, moved_to(scan.images[name], scan.grid))
            mask = Path(scratch, MASK)
            self._run(files | {_MASK: mask})
            if not mask.is_file():
                raise self._error("The command did not write {mask}.", "missing", "no-output")
            try:
                return Prediction(read_output_mask(mask, scan.grid, ()))
            except WrongOutputError as error:
                raise self._error(str(error), "invalid", "wrong-output") from error

    def _run(self, files: Mapping[str, Path]) -> None:
        words = [
            _PLACEHOLDER.sub(lambda found: str(files[modality_name(found[1])]), word)
            for word in self._words
        ]
        try:
            ended = watch(words, timeout_s=self._timeout_s, log_bytes=_LOG_BYTES, cwd=self._cwd)
        except OSError as error:
            raise MachineError(
                f"{words[0]} cannot be started ({error.strerror}). If it is a script, check its "
                "#! line, or put its interpreter before it."
            ) from error
        self.log = ended.log
        if ended.stopped_for:
            reason = f"The command passed the limit of {self._timeout_s:g} s (--limit time=…)."
            raise self._error(reason, "failed", "timeout")
        if ended.code:
            how = f"exit code {ended.code}" if ended.code > 0 else f"signal {-ended.code}"
            raise self._error(f"The command ended with {how}.", "failed", "crash")

    def _error(self, reason: str, status: str, failure: str) -> CaseError:
        last = (self.log or "").rpartition("\n")[2][-_QUOTED_LETTERS:]
        ending = f"Its log, in logs/, ends: {last}" if last else "Its log is empty."
        return CaseError(f"{reason} {ending}", status=status, failure=failure)


@contextmanager
def command_model(
    command: str | Sequence[str], timeout_s: float, cwd: Path
) -> Iterator[RunnableMethod]:
    """`{t1}` and its like stand for a case's images, and `{mask}` for the file to write."""
    typed = _words(command)
    names = dict.fromkeys(modality_name(n) for word in typed for n in _PLACEHOLDER.findall(word))
    modalities = tuple(name for name in names if name != _MASK)
    if _MASK not in names or not modalities:
        raise InputError(
            "--command needs an image and {mask}, the file to write: 'tool {t1} {flair} {mask}'."
        )
    words = [_program(typed[0], cwd), *typed[1:]]
    texts = [text for word in typed[1:] for text in (word, *words_in(word))]
    scripts = [cwd / text for text in texts if text.casefold().endswith(_SCRIPTS)]
    scripts = [*filter(Path.is_file, scripts), Path(words[0])]
    with termination_as_interrupt():
        yield pretrained(
            MethodRecord(
                id=scripts[0].stem,
                source="command",
                locator=shlex.join(typed),
                details={"timeout_s": timeout_s},
            ),
            partial(_Command, words, timeout_s, cwd),
            Needs(modalities=modalities),
            code=words,
            files=named_files(texts, scripts, cwd),
            reopen=partial(command_model, words, timeout_s, cwd),
        )


def _words(command: str | Sequence[str]) -> list[str]:
    try:
        words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
    except ValueError as error:
        raise InputError(f"--command cannot be split into words: {error}.") from error
    if operators := [word for word in words if word in _SHELL_WORDS]:
        raise InputError(
            f"--command runs without a shell, so '{operators[0]}' has no meaning in it. "
            "Put the steps in a script, and give that."
        )
    return words


def _program(typed: str, cwd: Path) -> str:
    found = shutil.which(cwd / Path(typed).expanduser() if "/" in typed else typed)
    if found is None:
        raise InputError(
            f"There is no program '{typed}' that can be run. Install it or give its path. "
            "A script needs `chmod +x`, or its interpreter before it."
        )
    return str(Path(found).absolute())
