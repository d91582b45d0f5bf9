import pytest

from lesionbench.storage.files import atomic_file, missing_file, safe_name


@pytest.mark.parametrize(
    ("wanted", "offered"),
    [("2_t1.nii", "2_t1.nii.gz"), ("manifets.csv", "manifest.csv"), ("zzz.mha", None)],
)
def test_a_missing_file_gets_its_twin_or_a_near_name_or_none(tmp_path, wanted, offered):
    for name in ("2_t1.nii.gz", "7_t1.nii", "manifest.csv"):
        (tmp_path / name).touch()
    ending = f"Did you mean {tmp_path / offered}?" if offered else "Check the path."
    assert str(missing_file(tmp_path / wanted)).endswith(ending)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError, match="full"), atomic_file(tmp_path / "a.txt") as staging:
        staging.write_text("new")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_id_is_one_visible_file_name():
    assert [safe_name(each) for each in ("007", "..", "a/b")] == ["007", "%2E.", "a%2Fb"]
