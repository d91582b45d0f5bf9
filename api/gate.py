"""The regression gate: is a candidate worse than a baseline?"""

from pathlib import Path

from ..benchmark.gate import reports
from ..benchmark.gate.lineup import line_up
from ..benchmark.gate.policy import Policy, read_policy
from ..benchmark.gate.verdict import GateResult, judge
from ..benchmark.statistics.entries import Sources, require_not_an_input
from ..storage.files import write_text


def gate(
    candidate: Sources,
    against: Sources,
    *,
    policy: str | Path | None = None,
    strict: bool = False,
    junit: str | Path | None = None,
    markdown: str | Path | None = None,
) -> GateResult:
    """Test whether a candidate is worse than a baseline."""
    rules = read_policy(Path(policy)) if policy else Policy()
    lineup = line_up(candidate, against, list(rules.metrics))
    outputs = [(junit, reports.junit), (markdown, reports.markdown)]
    wanted = [(Path(path), report) for path, report in outputs if path]
    for path, _ in wanted:
        require_not_an_input(path, lineup.entries, Path(policy) if policy else None)
    result = judge(lineup, rules, strict=strict)
    for path, report in wanted:
        write_text(path, report(result))
    return result
