"""The gate's answer as tables, as Markdown and as JUnit XML."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree

from ..metrics.catalog import METRICS
from ..results.rows import DEFAULT_REGION
from ..results.wording import number_text
from ..statistics.entries import is_warning
from .rules import Outcome
from .verdict import GateResult, gravest_first, matchup

RULE_HEADER = ("Rule", "Verdict", "Why")
CASE_HEADER = ("Worst cases", "Metric", "Baseline", "Candidate", "Change")

_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]<>|~$&#@]")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _in_region(name: str, region: str | None) -> str:
    return name if region in (None, DEFAULT_REGION) else f"{name} ({region})"


def title(outcome: Outcome) -> str:
    return _in_region(outcome.group or outcome.rule, outcome.region)


def rule_rows(result: GateResult) -> list[tuple[str, ...]]:
    return [(title(each), each.verdict, each.message) for each in gravest_first(result)]


def case_rows(result: GateResult) -> list[tuple[str, ...]]:
    return [
        (
            _in_region(case.case, case.region),
            METRICS[case.metric].label,
            number_text(case.baseline),
            number_text(case.candidate),
            number_text(case.difference, signed=True),
        )
        for case in result.worst_cases
    ]


def _literal(text: str) -> str:
    return _MARKDOWN_SYNTAX.sub(r"\\\g<0>", " ".join(text.split()))


def _markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_literal(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def markdown(result: GateResult) -> str:
    caveats = [remark for remark in result.remarks if not is_warning(remark)]
    blocks = (
        f"## Regression gate: {result.verdict}",
        *(f"> **Warning:** {_literal(remark)}" for remark in filter(is_warning, result.remarks)),
        f"Judged {_literal(matchup(result))}.",
        _markdown_table(RULE_HEADER, rule_rows(result)),
        _markdown_table(CASE_HEADER, case_rows(result)),
        "\n".join(f"- {_literal(note)}" for note in (*caveats, *result.notes)),
    )
    return "\n\n".join(block for block in blocks if block) + "\n"


def junit(result: GateResult) -> str:
    """A test per outcome. An inconclusive one is skipped, or under `--strict` a failure."""
    tags = {"fail": "failure", "skipped": "skipped"}
    tags["inconclusive"] = "failure" if result.strict else "skipped"
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name=f"bench gate: {matchup(result)}")
    properties = ElementTree.SubElement(suite, "properties")
    for remark in result.remarks:
        ElementTree.SubElement(properties, "property", name="remark", value=remark)
    for outcome in result.rules:
        name = " ".join(filter(None, (title(outcome), outcome.metric)))
        test = ElementTree.SubElement(
            suite, "testcase", classname=f"gate.{outcome.rule}", name=name
        )
        if tag := tags.get(outcome.verdict):
            ElementTree.SubElement(test, tag, message=outcome.message).text = outcome.message
        else:
            ElementTree.SubElement(
                test, "system-out"
            ).text = f"{outcome.verdict}: {outcome.message}"
    worst = ["{}: {} {} to {}".format(*row) for row in case_rows(result)]
    ElementTree.SubElement(suite, "system-out").text = "\n".join(
        [*result.remarks, *worst, *result.notes]
    )
    suite.set("tests", str(len(result.rules)))
    suite.set("failures", str(len(suite.findall("testcase/failure"))))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    suite.set("errors", "0")
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'
