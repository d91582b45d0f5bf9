"""`bench evaluate --command`, with a tool that knows nothing of lesionbench."""

import shlex
import sys
from pathlib import Path

import pytest

import lesionbench
from support.cohorts import write_cohort

pytestmark = pytest.mark.usefixtures("no_figures")

TOOL = """
import sys
import nibabel as nib
image = nib.load(sys.argv[1].removeprefix("--in="))
print("arguments:", sys.argv[3:])
mask = image.get_fdata() > float(open("cut off.txt").read())
nib.save(nib.Nifti1Image(mask.astype("uint8"), image.affine), sys.argv[2])
"""
COMMAND = f"{shlex.quote(sys.executable)} tool.py --in={{T1}} {{mask}} '$HOME; two words'"


@pytest.fixture
def evaluate(bench, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manifest = write_cohort(Path("set"), studies=("a",), per_study=2, modalities=("t1", "flair"))
    Path("tool.py").write_text(TOOL)
    Path("cut off.txt").write_text("150")
    return lambda command, *more: bench(
        "evaluate", "--command", command, "--dataset", manifest, "--out", "run", "--json", *more
    )


def test_it_scores_like_the_same_function_and_never_resumes_after_a_change(evaluate):
    assert evaluate(COMMAND).code == 0
    run = lesionbench.load_run("run")
    same = lesionbench.evaluate(lambda scan: scan.image("t1") > 150, "set", progress=False)
    assert run.scores["dice"].tolist() == same.scores["dice"].tolist()
    assert (run.record.name, run.record.dataset.modalities) == ("tool", ["t1"])
    assert "['$HOME; two words']" in Path("run/logs/a0.log").read_text()
    assert "already complete" in evaluate(COMMAND).err
    assert "differs in the model or its command" in evaluate(COMMAND + " --fast").err
    Path("cut off.txt").write_text("120")
    assert "differs in the model's files (cut off.txt)" in evaluate(COMMAND).err


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        ("echo out of ideas; exit 3", "failed", "exit code 3. Its log, in logs/, ends: out of"),
        ("sleep 100", "failed", "passed the limit of 3 s"),
        ("exit 0", "missing", "did not write {mask}"),
        ('echo text > "$2"; exit 0', "invalid", "mask.nii.gz"),
    ],
)
def test_a_fault_fails_one_case_which_is_tried_again(evaluate, fault, status, said):
    script = f'if mkdir begun; then {fault}; fi\ncp set/a1/mask.nii.gz "$2"\n'
    Path("tool.sh").write_text(script)
    first = evaluate("sh tool.sh {t1} {mask}", "--limit", "time=3s")
    assert (first.code, [row["status"] for row in first.json["cases"]]) == (1, [status, "ok"])
    assert said in first.json["cases"][0]["message"]
    assert evaluate("sh tool.sh {t1} {mask}").code == 0


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("", "needs an image and {mask}"),
        ("cp {t1} out.nii.gz", "needs an image and {mask}"),
        ("cp {dwi} {mask}", "needs dwi"),
        ("cat {t1} > {mask}", "without a shell"),
        ("cp '{t1} {mask}", "cannot be split"),
        ("no-such-tool {t1} {mask}", "no program 'no-such-tool'"),
        ("./tool.py {t1} {mask}", "chmod +x"),
    ],
)
def test_a_mistake_is_refused_in_one_line_before_any_work(evaluate, command, said):
    refused = evaluate(command)
    assert (refused.code, refused.err.count("\n"), said in refused.err) == (2, 1, True)
    assert not Path("run").exists()
