"""A changed method never gives old scores, and an unchanged one resumes."""

import importlib
import os
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import lesionbench
from lesionbench import InputError, Prediction
from lesionbench.baselines.registry import find_method
from lesionbench.baselines.threshold import Threshold
from lesionbench.benchmark.methods.changes import method_change
from support import methods
from support.cohorts import write_cohort
from support.methods import Bright

SOURCE = Path(methods.__file__).read_text()
NOTEBOOK = """
import dataclasses, enum, functools, logging, re
import numpy as np
from support.methods import Bright
{setup}
class Mine(Bright):
{members}
    def predict(self, scan, context):
        return {used}
"""
# What a cell defines, what the class holds, and what `predict` uses. `@@` is the changed number.
WAYS = {
    "constant": ("", "", "@@"),
    "global": ("CUT = @@", "", "[CUT for _ in 'a']"),
    "helper of a helper": ("def a(): return b()\ndef b(): return @@", "", "a()"),
    "default": ("def a(x=@@): return x", "", "a()"),
    "keyword default": ("def a(*, x=@@): return x", "", "a()"),
    "closure": ("a = (lambda x: lambda: x)(@@)", "", "a()"),
    "attribute": ("", "    cut = @@", "self.cut"),
    "property": ("", "    cut = property(lambda self: @@)", "self.cut"),
    "cached property": ("", "    cut = functools.cached_property(lambda self: @@)", "self.cut"),
    "long array": ("A = np.zeros(9999); A[5000] = @@", "", "A"),
    "set": ("A = {'x', 'y', 'z', '@@'}", "", "A"),
    "partial": ("a = functools.partial(np.maximum, @@)", "", "a"),
    "cached helper": ("@functools.cache\ndef a(): return @@", "", "a()"),
    "dataclass": ("@dataclasses.dataclass\nclass C:\n    x: int = 0\nc = C(@@)", "", "c.x"),
    "enum": ("class E(enum.Enum):\n    A = @@", "", "E.A"),
    "pattern": ("P = re.compile('@@'); L = logging.getLogger('x')", "", "P, L"),
    "generator": ("R = np.random.default_rng(@@)", "", "R"),
    "base from type()": ("Bright = type('B', (Bright,), {'cut': @@})", "", "self.cut"),
    "list that is read": ("A = [@@]", "", "A.append(1), A[0]"),
    "torch": (
        "import torch\nN = torch.nn.PReLU(init=@@.0)\n@torch.no_grad()\ndef a(): return N",
        "",
        "a()",
    ),
}


def cell(way, number):
    setup, members, used = WAYS[way]
    return NOTEBOOK.format(setup=setup, members=members, used=used).replace("@@", str(number))


def record_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return find_method(names["Mine"]).record


@pytest.fixture
def run(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    manifest = write_cohort(Path("cohort"), per_study=2)
    return lambda method, data=manifest, **more: lesionbench.run(method, data, "a:b", **more)


@pytest.mark.parametrize("way", WAYS)
def test_a_notebooks_class_changes_with_all_that_it_uses(way):
    first = record_of(cell(way, 130))
    assert method_change(first, record_of("\n# Run again.\n" + cell(way, 130))) is None
    assert method_change(first, record_of(cell(way, 10))).is_edit


def test_a_new_process_knows_the_same_classes():
    sources = [cell(way, 130) for way in WAYS if way != "torch"]
    script = (
        "from lesionbench.baselines.registry import find_method\n"
        f"for source in {sources!r}:\n"
        "    exec(source, names := {'__name__': '__main__'})\n"
        "    print(find_method(names['Mine']).record.fingerprint)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [record_of(source).fingerprint for source in sources]


def test_what_cannot_be_compared_is_never_reused():
    source = NOTEBOOK.format(setup="G = (x for x in 'ab')", members="", used="next(G)")
    assert "generator, which cannot" in method_change(record_of(source), record_of(source)).what


def make(cut):
    seen = {}

    class Cut(Bright):
        def predict(self, scan, context):
            return Prediction(seen.setdefault(scan.id, scan.image("t1") > cut))

    return Cut


def test_a_factorys_classes_get_their_own_scores_and_resume(run):
    method = make(130)
    good, bad = run(method), run(make(10))
    assert (good.scores["dice"].min(), bad.scores["dice"].max() < 0.1) == (1, True)
    assert run(method).record == run(make(130)).record == good.record
    with pytest.raises(InputError, match="differs in method code"):
        run(make(10), out=good.path, metrics=["jaccard"])


def test_a_module_counts_as_it_was_imported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "late_helper.py").write_text("CUT = 1\n")
    source = SOURCE.replace("        means =", "        import late_helper\n        means =")
    (tmp_path / "edited_later.py").write_text(source)
    module = importlib.import_module("edited_later")
    records = [find_method(module.Bright).record]
    (tmp_path / "edited_later.py").write_text(source.replace("100", "10"))
    assert find_method(module.Bright).record == records[0]
    records.append(find_method(importlib.reload(module).Bright).record)
    sys.modules["late_helper"].CUT = 2
    records.append(find_method(module.Bright).record)
    assert len({record.fingerprint for record in records}) == 3


def test_a_subclass_and_a_crf_carry_the_baselines_version(monkeypatch):
    class Mine(Threshold):
        version = "my own"

    before = [find_method(method).record for method in (Mine, "threshold+crf")]
    monkeypatch.setattr(Threshold, "version", 99)
    for stored, method in zip(before, (Mine, "threshold+crf"), strict=True):
        assert "version of threshold" in method_change(stored, find_method(method).record).what


def test_new_metadata_is_no_change_but_other_values_or_another_order_of_visits_are(run):
    plain = lesionbench.load_dataset("cohort/manifest.csv")

    def with_metadata(**columns):
        cases = (
            replace(case, subject=case.study, metadata={k: v[n] for k, v in columns.items()})
            for n, case in enumerate(plain.cases)
        )
        return replace(plain, cases=tuple(cases))

    first = run(Bright, with_metadata(age="5678"), out="run")
    more = run(Bright, with_metadata(sex="fmfm", age="5678", visit="1212"), out="run")
    assert more.record.stages[0] == first.record.stages[0]
    for changed in (with_metadata(age="5679"), with_metadata(age="5678", visit="2121")):
        with pytest.raises(InputError, match="differs in subjects, studies or metadata"):
            run(Bright, changed, out="run")


def test_predict_applies_an_edited_or_moved_file_only_as_its_errors_advise(run, bench):
    Path("my method.py").write_text(SOURCE)
    run("my method.py:Bright", out="run")
    predict = ("predict", "run", "cohort/b0/t1.nii.gz", "--out", "mask.nii", "--json")
    original = bench(*predict).json
    assert original["remarks"] == []

    Path("my method.py").write_text(SOURCE.replace("> self.cut_off", "> -99 + self.cut_off"))
    refused = bench(*predict)
    assert (refused.code, bench("container", "pack", "run", "--out", "image").err) == (
        2,
        refused.err,
    )
    advice = shlex.split(refused.err.rpartition("give ")[2].rstrip(".\n"))
    assert "files were edited" in bench(*predict, *advice).json["remarks"][0]

    Path("my method.py").unlink()
    Path("moved.py").write_text(SOURCE)
    assert "--method FILE.py:Bright" in bench(*predict).err
    assert bench(*predict, "--method", "moved.py:Bright").json == original


def test_predict_knows_a_class_from_python_again_in_its_file(run, bench):
    run(Bright, out="run")
    named = ("--method", f"{methods.__file__}:Bright", "--out", "mask.nii", "--json")
    assert bench("predict", "run", "cohort/b0/t1.nii.gz", *named).json["remarks"] == []
    (remark,) = bench("predict", "run", "cohort/a0/t1.nii.gz", *named).json["remarks"]
    assert "trained fold" in remark
