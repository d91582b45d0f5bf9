import json

import pytest

from lesionbench.errors import InputError
from lesionbench.leaderboard.site.folder import INVENTORIES, site_folder


def publish(out, *names):
    with site_folder(out) as folder:
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text("ours")


def contents(out):
    found = {path.relative_to(out).as_posix() for path in out.rglob("*")}
    return found - {INVENTORIES["site"], ".nojekyll"}


def test_a_new_site_replaces_the_old_and_keeps_what_others_put_there(tmp_path):
    (tmp_path / ".git").mkdir()
    (tmp_path / "CNAME").write_text("example.org")
    publish(tmp_path, "index.html", "overlays/scan.jpg", "figures/old.png")
    (tmp_path / "figures" / "mine.png").write_text("mine")
    publish(tmp_path, "index.html")
    assert contents(tmp_path) == {".git", "CNAME", "index.html", "figures", "figures/mine.png"}


def test_a_folder_of_other_files_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match=r"thesis\.tex"):
        publish(tmp_path, "index.html")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_file_added_later_is_not_overwritten(tmp_path):
    publish(tmp_path, "index.html")
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match=r"overwrite table\.csv"):
        publish(tmp_path, "index.html", "table.csv")
    assert (tmp_path / "table.csv").read_text() == "mine"


def test_a_failure_leaves_the_earlier_site_and_no_new_folder(tmp_path):
    publish(tmp_path / "old", "index.html")
    for name in ("old", "new"):
        with pytest.raises(KeyboardInterrupt), site_folder(tmp_path / name) as folder:
            (folder / "half.html").touch()
            raise KeyboardInterrupt
    assert contents(tmp_path / "old") == {"index.html"}
    assert not (tmp_path / "new").exists()


def test_an_edited_inventory_deletes_nothing_outside_the_site(tmp_path):
    out, mine = tmp_path / "site", tmp_path / "mine.txt"
    publish(out, "index.html")
    mine.touch()
    (out / "link").symlink_to(tmp_path)
    listed = ["index.html", "../mine.txt", str(mine), "link/mine.txt"]
    (out / INVENTORIES["site"]).write_text(json.dumps({"format": 1, "files": listed}))
    publish(out, "index.html")
    assert mine.exists()


def test_a_second_writer_is_refused_and_harms_nothing(tmp_path):
    with site_folder(tmp_path) as folder:
        (folder / "index.html").touch()
        with pytest.raises(InputError, match="Another process"):
            publish(tmp_path, "other.html")
    assert contents(tmp_path) == {"index.html"}
