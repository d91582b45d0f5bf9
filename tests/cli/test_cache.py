import pytest

from lesionbench.storage.cache import cached_folder
from support.trees import touch

OTHERS = ("thesis.txt", "demo/notes.txt", f"mlruns/{'a' * 32}/model", f"demo/{'b' * 32}/mine")


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path))
    for kind, key in ("demo", 1), ("prepared", 1), ("prepared", 2):
        cached_folder(tmp_path, kind, key, lambda folder: (folder / "x").write_bytes(bytes(100)))
    return touch(tmp_path, *OTHERS)


def test_cache_shows_its_place_and_contents(bench, root):
    shown = bench("cache", "--json").json
    assert (shown["path"], shown["bytes"]) == (str(root), 300)
    assert shown["kinds"][1] == {"kind": "prepared", "entries": 2, "bytes": 200}
    assert str(root) in bench("cache").out


def test_clear_removes_only_its_own_entries(bench, root):
    assert bench("cache", "clear", "--json").json["freed_bytes"] == 300
    left = {path.relative_to(root).as_posix() for path in root.rglob("*") if path.is_file()}
    assert left == set(OTHERS)


def test_clear_one_kind(bench, root):
    assert "Did you mean 'prepared'" in bench("cache", "clear", "prepare").err
    bench("cache", "clear", "prepared")
    assert [kind["kind"] for kind in bench("cache", "--json").json["kinds"]] == ["demo"]
