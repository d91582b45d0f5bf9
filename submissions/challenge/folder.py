"""The challenge folder: where each thing lies."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ChallengeFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "challenge.toml"

    @property
    def split(self) -> Path:
        return self.path / "split.json"

    @property
    def database(self) -> Path:
        return self.path / "challenge.sqlite"

    @property
    def publications(self) -> Path:
        return self.path / "published.json"

    @property
    def uploads(self) -> Path:
        return self.path / "uploads"

    def upload(self, submission: str, kind: str) -> Path:
        return self.uploads / (submission + (".zip" if kind == "masks" else ".image"))

    def run(self, submission: str) -> Path:
        return self.path / "runs" / submission

    def scratch(self, user: str) -> Path:
        """A folder that only one process writes to, and empties when it starts."""
        return self.path / ".work" / user

    def lock(self, name: str) -> Path:
        return self.path / ".work" / f"{name}.lock"
