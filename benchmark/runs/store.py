"""The run folder: where each thing lies, and how a finished run is opened."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from pydantic import ValidationError

from ...errors import InputError
from ...storage.files import PARTIAL, as_text, missing_file, read_json, stored_name, write_json
from ..results.remarks import remarks_on
from ..results.rows import CaseScore
from ..results.wording import short_html
from ..scoring.scores import means_frame
from .record import RunRecord

if TYPE_CHECKING:
    import pandas as pd

    from ..results.tables.reading import ScoreTable


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def record(self) -> Path:
        return self.path / "run.json"

    @property
    def scores(self) -> Path:
        return self.path / "scores.csv"

    @property
    def lesions(self) -> Path:
        return self.path / "lesions.csv"

    @property
    def split(self) -> Path:
        return self.path / "split.json"

    @property
    def figures(self) -> Path:
        return self.path / "figures"

    def prediction(self, case: str) -> Path:
        return self.path / "predictions" / stored_name(case, ".nii.gz")

    @property
    def probabilities(self) -> Path:
        return self.path / "probabilities"

    def probability(self, case: str, label: int) -> Path:
        return self.probabilities / str(label) / stored_name(case, ".nii.gz")

    def prompts(self, case: str) -> Path:
        return self.path / "prompts" / stored_name(case, ".csv")

    def log(self, case: str) -> Path:
        return self.path / "logs" / stored_name(case, ".log")

    def failure(self, case: str) -> Path:
        return self.path / "failures" / stored_name(case, ".json")

    def model(self, fold: str) -> Path:
        return self.path / "models" / stored_name(fold)

    def models(self) -> dict[str, Path]:
        """The stored models' folders, by the name of their fold."""
        folders = sorted(self.path.glob("models/[!.]*"))
        # A very long name is cut in its folder's, and only the split has it whole.
        folds = read_json(self.split, "split").get("folds", ()) if self.split.is_file() else ()
        names = {self.model(fold["name"]): fold["name"] for fold in folds}
        return {names.get(path, unquote(path.name)): path for path in folders}

    def checkpoints(self, fold: str) -> Path:
        return self.path / "checkpoints" / stored_name(fold)

    def remove_leftovers(self) -> None:
        """Delete the half-written files of a process that was killed."""
        for pattern in (f"{PARTIAL}*", f"*/{PARTIAL}*", f"probabilities/*/{PARTIAL}*"):
            for path in list(self.path.glob(pattern)):
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    def read_record(self) -> RunRecord:
        try:
            return RunRecord.model_validate(read_json(self.record, "run"))
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(str(part) for part in problem["loc"])
            raise InputError(
                f"{self.record} is damaged ({where}: {problem['msg']}). Restore it, or run again "
                "with another --out."
            ) from error

    def write_record(self, record: RunRecord) -> None:
        document = record.model_dump()
        # These are shown in tables and figures, and are often taken from the names of files.
        for named in filter(None, (document, document["dataset"], document["split"])):
            named["name"] = as_text(named["name"])
        document["dataset"]["sources"] = list(map(as_text, record.dataset.sources))
        document["remarks"] = list(map(as_text, record.remarks))
        write_json(self.record, document | {"command": as_text(record.command)})


@dataclass(frozen=True, repr=False)
class Run:
    """One method's stored masks and scores.

    Attributes:
        path: Its folder.
        record: The fields of its `run.json`.
    """

    path: Path
    record: RunRecord

    @cached_property
    def scores(self) -> "pd.DataFrame":
        """`scores.csv`: a row per case and region, with ids as text."""
        return self._table.scores

    @cached_property
    def rows(self) -> tuple[CaseScore, ...]:
        """The same, as `Scores.rows` has them."""
        return self._table.rows()

    @property
    def remarks(self) -> list[str]:
        """What a reader must know about its scores."""
        # Release 0.1.0 kept them in the rows alone.
        return self.record.remarks or remarks_on(self.rows)

    def to_frame(self) -> "pd.DataFrame":
        """A copy of `scores`."""
        return self.scores.copy()

    def __repr__(self) -> str:
        return f"Run({self.record.title}; in {self.path})"

    def _repr_html_(self) -> str:
        return short_html(self.record.title, means_frame(self.rows), self.remarks)

    @cached_property
    def _table(self) -> "ScoreTable":
        from ..results.tables.reading import read_score_table

        return read_score_table(RunFolder(self.path).scores)


def load_run(path: str | Path) -> Run:
    """Open a finished run. Its data set need not be present, and none of its code is executed.

    Args:
        path: The folder that `run` or `score_folders` wrote.

    Examples:
        >>> import lesionbench
        >>> finished = lesionbench.run("threshold", "demo", "holdout", progress=False)
        >>> lesionbench.load_run(finished.path).record.method.id
        'threshold'
    """
    folder = RunFolder(Path(path))
    if not folder.path.exists():
        raise missing_file(folder.path)
    if not folder.record.is_file():
        raise InputError(
            f"{path} is not a run: it has no run.json. Give a folder that --out wrote."
        )
    record = folder.read_record()
    if not record.complete:
        raise InputError(f"{path} is unfinished. Repeat the command that began it, to resume.")
    return Run(folder.path, record)
