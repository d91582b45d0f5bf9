import re
from importlib.metadata import version

import lesionbench


def test_the_version_is_the_packages(bench):
    assert bench("--version").out == f"lesionbench {version('lesionbench')}\n"
    assert lesionbench.__version__ == version("lesionbench")


def test_help_groups_the_commands_by_job(bench):
    text = bench("--help").out
    order = ["Score and judge", "compare", "Run methods", "predict", "Prepare data", "challenge"]
    assert sorted(order, key=lambda name: re.search(f"[│─] {name} ", text).start()) == order


def test_a_shell_completes_a_command(bench, monkeypatch):
    words = {"_BENCH_COMPLETE": "complete_bash", "COMP_WORDS": "bench lea", "COMP_CWORD": "1"}
    for name, value in words.items():
        monkeypatch.setenv(name, value)
    assert bench().out.split() == ["leaderboard"]
