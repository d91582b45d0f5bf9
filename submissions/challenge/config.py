"""What `challenge.toml` holds."""

import re
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ...errors import InputError, unknown_choice
from ...storage.files import check_format
from ...storage.text import read_toml
from .folder import ChallengeFolder
from .upload_kinds import Kind


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _folded(value: Any) -> Any:
    if isinstance(value, list):
        return [_folded(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


_OneOrMany = BeforeValidator(_as_list)
_AnyCase = BeforeValidator(_folded)
_Count = Annotated[int, Field(gt=0, strict=True)]
_Amount = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise unknown_choice("key", key, cls.model_fields)
        return table


class Phase(_Table):
    name: str
    fold: str = ""
    """The split's fold that this phase tests. By default, the one with the phase's name."""
    opens: datetime | None = None
    closes: datetime | None = None
    hidden: bool
    """Has no default, so that a lost line cannot publish final scores."""
    downloads: Annotated[list[Literal["training", "inputs"]], _AnyCase, _OneOrMany] = []
    accepts: Annotated[list[Kind], _AnyCase, _OneOrMany, Field(min_length=1)]
    per_day: _Count | None = None
    total: _Count | None = None

    @field_validator("name")
    @classmethod
    def _fits_an_address(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
            raise ValueError("It appears in addresses: use up to 40 letters, digits, - and _.")
        return name

    @field_validator("opens", "closes", mode="before")
    @classmethod
    def _moment(cls, value: Any, field: ValidationInfo) -> datetime:
        moment = _parse_date(value)
        if not isinstance(moment, datetime):
            clock = time.min if field.field_name == "opens" else time.max
            return datetime.combine(moment, clock, UTC)
        if moment.tzinfo is None:
            raise ValueError(f"{value} has no time zone. Add Z for UTC, or an offset like +02:00.")
        return moment.astimezone(UTC)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.opens and self.closes and self.closes <= self.opens:
            raise ValueError("It closes before it opens. Check both dates.")
        if "masks" in self.accepts and "inputs" not in self.downloads:
            raise ValueError(
                'Nobody can make masks without the scans. Add "inputs" to downloads, '
                'or set accepts = ["container"].'
            )
        return self

    @property
    def shows_cases(self) -> bool:
        """Whether participants hold the scans and the scores, so that a log tells them nothing."""
        return not self.hidden and "inputs" in self.downloads

    def state(self, now: datetime) -> Literal["upcoming", "open", "closed"]:
        if self.opens and now < self.opens:
            return "upcoming"
        return "closed" if self.closes and now > self.closes else "open"


def _parse_date(value: Any) -> date:
    if isinstance(value, date):
        return value
    if isinstance(value, str):
        for parse in (date.fromisoformat, datetime.fromisoformat):
            try:
                return parse(value.strip())
            except ValueError:
                continue
    raise ValueError(f"{value!r} is not a date. Write 2030-01-31 or 2030-01-31T18:00:00Z.")


class Limits(_Table):
    masks_mb: _Amount = 500
    image_mb: _Amount = 20_000
    keep_free_mb: _Amount = 200


class Containers(_Table):
    contract: Annotated[str, _AnyCase] = "native"
    runtime: Annotated[str | None, _AnyCase] = None
    device: Annotated[str, _AnyCase] = "cpu"
    memory_gb: _Amount = 16
    cpus: _Amount | None = None
    processes: _Count = 512
    seconds_per_case: _Amount = 900
    output_mb: _Amount = 2048
    writable_layer: Annotated[bool, Field(strict=True)] = False
    layer_mb: _Amount = 4096


class Config(_Table):
    format: int
    name: Annotated[str, Field(min_length=1)]
    description: str = ""
    dataset: Annotated[list[str], _OneOrMany, Field(min_length=1)]
    modalities: Annotated[list[str] | None, _AnyCase, _OneOrMany] = None
    split: str = "split.json"
    metrics: Annotated[list[str], _AnyCase, _OneOrMany, Field(min_length=1)]
    convention: Annotated[str | None, _AnyCase] = None
    task: Annotated[str | None, _AnyCase] = None
    rank_by: Annotated[list[str] | None, _AnyCase, _OneOrMany] = None
    ranking: Annotated[str, _AnyCase] = "rank-then-mean"
    phases: Annotated[list[Phase], Field(min_length=1)]
    limits: Limits = Limits()
    containers: Containers = Containers()

    @model_validator(mode="after")
    def _distinct_phases(self) -> Self:
        names = [phase.name.lower() for phase in self.phases]
        if len(set(names)) < len(names):
            raise ValueError("Two phases have the same name. Rename one.")
        return self

    def phase(self, name: str) -> Phase:
        by_name = {phase.name: phase for phase in self.phases}
        if name not in by_name:
            raise unknown_choice("phase", name, by_name)
        return by_name[name]

    def most_bytes(self, kind: Kind) -> int:
        return round(1e6 * (self.limits.masks_mb if kind == "masks" else self.limits.image_mb))


def read_config(folder: ChallengeFolder) -> Config:
    if not folder.config.is_file():
        raise InputError(
            f"{folder.path} is not a challenge: it has no challenge.toml. "
            "Give the folder that `bench challenge init` made."
        )
    document = read_toml(folder.config)
    check_format(document, folder.config, "challenge")
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        raise _explained(error, folder.config) from error


def _explained(error: ValidationError, path: Path) -> InputError:
    lines = []
    for problem in error.errors():
        where = "".join(
            f" {part + 1}" if isinstance(part, int) else f", {part}" for part in problem["loc"]
        )
        if problem["type"] == "missing":
            cause = "This key is missing. Add it."
        elif problem["type"] == "value_error":
            cause = str(problem["ctx"]["error"])
        else:
            cause = f"{problem['msg']}, not {problem['input']!r}."
        lines.append(f"{path}{where}: {cause}")
    return InputError("\n".join(lines))
