import shutil
import time

import numpy as np
import pytest

from lesionbench.storage import checksums
from lesionbench.storage.cache import cached_arrays, cached_folder, entry_path
from lesionbench.storage.machine_faults import machine_fault
from lesionbench.storage.memo import remembered
from support.damage import DAMAGES

VALUES = np.arange(1, 5000)


def arrays(root):
    return cached_arrays(root, "kind", 1, lambda: {"a": VALUES, "b": -VALUES})


def settle():
    time.sleep(0.03)


@pytest.mark.parametrize("name", ["a.npy", checksums.SEAL])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_rebuilt_with_a_word_though_it_was_checked_before(
    tmp_path, capsys, damage, name
):
    arrays(tmp_path), settle(), arrays(tmp_path)
    assert capsys.readouterr().err == ""
    damage(entry_path(tmp_path, "kind", 1) / name)
    settle()
    np.testing.assert_equal(arrays(tmp_path), {"a": VALUES, "b": -VALUES})
    assert "made again" in capsys.readouterr().err


def test_an_array_zeroed_through_a_mapping_is_rebuilt(tmp_path):
    arrays(tmp_path), settle(), arrays(tmp_path)
    np.load(entry_path(tmp_path, "kind", 1) / "a.npy", mmap_mode="r+")[:] = 0
    settle()
    np.testing.assert_equal(arrays(tmp_path)["a"], VALUES)


def test_a_whole_entry_is_read_once_for_checking(tmp_path, monkeypatch):
    arrays(tmp_path), settle(), arrays(tmp_path)
    monkeypatch.setattr(checksums, "_read_checksum", pytest.fail)
    assert set(arrays(tmp_path)) == {"a", "b"}


def test_a_folder_that_lost_a_case_is_rebuilt(tmp_path):
    def build(folder):
        (folder / "case").mkdir()
        (folder / "case/mask").write_text("1")

    shutil.rmtree(cached_folder(tmp_path, "demo", 1, build) / "case")
    assert (cached_folder(tmp_path, "demo", 1, build) / "case/mask").read_text() == "1"


def test_an_unusable_cache_is_the_machines_fault(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="Not a directory") as raised:
        arrays(tmp_path / "file")
    assert "Set LESIONBENCH_CACHE" in machine_fault(raised.value)


def test_a_changed_memo_is_not_believed(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("LESIONBENCH_CACHE", str(tmp_path / "cache"))
    (scan := tmp_path / "scan.nii").touch()
    settle()
    remembered([scan], "key", lambda: {"ml": "right"})
    assert remembered([scan], "key", pytest.fail) == {"ml": "right"}
    (memo,) = tmp_path.glob("cache/fingerprints/*/*/*.json")
    memo.write_text(memo.read_text().replace("right", "wrong"))
    assert remembered([scan], "key", lambda: {"ml": "right"}) == {"ml": "right"}
    assert "made again" in capsys.readouterr().err
