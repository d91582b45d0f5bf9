"""How each baseline fared against the threshold baseline, as `tox -e evidence` last found."""

from pathlib import Path

from ..storage.files import read_json


def evidence_for(method: str) -> str:
    verdicts = read_json(Path(__file__).with_name("evidence.json"), "list of verdicts")["methods"]
    return str(verdicts.get(method, "not measured yet"))
