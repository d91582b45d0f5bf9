"""What `run.json` holds."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from ..methods.runnable import MethodRecord

StageName = Literal["prepare", "fit", "predict", "score"]

TEST_ONLY = "test-only"
"""The split of a model that arrives trained: one fold, which tests every case."""


class DatasetRecord(BaseModel):
    name: str
    fingerprint: str
    images_fingerprint: str = ""
    metadata_fingerprint: str = ""
    metadata_columns: list[str] | None = None
    """Those that `metadata_fingerprint` covers. Release 0.1.0 did not list them."""
    sources: list[str] = Field(default_factory=list)
    synthetic: bool = False
    modalities: list[str] = Field(default_factory=list)
    grid_modality: str | None = None
    """The modality on whose grid the references lie."""
    labels: dict[str, int] = Field(default_factory=dict)
    regions: dict[str, list[int]] = Field(default_factory=dict)
    target_labels: list[int] = Field(default_factory=list)
    """The labels that a method was taught to predict."""
    ignore: list[int] = Field(default_factory=list)
    licence: str = ""
    citation: str = ""

    @property
    def label(self) -> str:
        return self.name + " (synthetic)" * self.synthetic


class SplitRecord(BaseModel):
    name: str
    fingerprint: str
    """Covers which cases each fold trains and tests on."""
    cross_study: bool = False
    """No fold tests a study that it trains on."""


class Validation(BaseModel):
    """Marks a model that was not trained on the run's own folds."""

    kind: Literal["pretrained", "external validation"]
    remark: str
    """What is known of its training."""


class Stage(BaseModel):
    name: StageName
    fold: str = ""
    seconds: float
    peak_memory_mb: float
    cpu_seconds: float | None = None
    """Of this process, summed over its threads. A container's work is not in it."""


class RunRecord(BaseModel):
    name: str
    method: MethodRecord
    profile: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    setting_files: dict[str, str] = Field(default_factory=dict)
    """A hash of each file that a setting names."""
    seed: int | None = None
    device: str | None = None
    dataset: DatasetRecord
    split: SplitRecord | None = None
    """None for ready-made masks, whose training is unknown."""
    validation: Validation | None = None
    convention: str
    metrics: list[str]
    scoring: dict[str, Any] = Field(default_factory=dict)
    """Options that change what a metric means, such as the surface Dice tolerance."""
    prompts_per_case: float | None = None
    """The mean number that an interactive method got for a test case."""
    keeps_probabilities: bool = False
    """Every mask was made with `--keep-probabilities`."""
    remarks: list[str] = Field(default_factory=list)
    """What a reader must know about these scores."""
    command: str = ""
    created: str = ""
    versions: dict[str, str] = Field(default_factory=dict)
    hardware: dict[str, Any] = Field(default_factory=dict)
    stages: list[Stage] = Field(default_factory=list)
    complete: bool = False

    @property
    def prompts(self) -> str:
        """The budget in words, and what it came to. Empty if there is none."""
        count = self.prompts_per_case
        spent = "" if count is None else f" ({count:,.1f} prompts a case on average)"
        return f"{self.method.budget}{spent}" if self.method.budget else ""

    @property
    def design(self) -> str:
        """How it was tested: the mark of a model that arrived trained, or else the split's name."""
        return self.validation.kind if self.validation else self.split.name if self.split else ""

    @property
    def title(self) -> str:
        facts = (
            "+".join(self.dataset.modalities),
            self.design,
            self.profile and f"profile {self.profile}",
            self.seed is not None and f"seed {self.seed}",
            self.device,
        )
        return ", ".join(
            [f"{self.name} on {self.dataset.label}", *(fact for fact in facts if fact)]
        )
