import io
import stat
import tarfile
import zipfile

import pytest

from lesionbench.errors import InputError
from lesionbench.storage.archives import as_folder, unpack
from lesionbench.storage.limits import ArchiveLimits

KINDS = ["zip", "tar", "tar.gz", "tar.bz2", "tar.xz"]


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members:
                archive.writestr(name, content)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("tar", "")) as archive:
        for name, content in members:
            info = name if isinstance(name, tarfile.TarInfo) else tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return path


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def link(name, target, kind):
    info = tarfile.TarInfo(name)
    info.type, info.linkname = kind, target
    return info, b""


@pytest.mark.parametrize("kind", KINDS)
def test_files_are_unpacked_without_litter_and_removed_afterwards(tmp_path, kind):
    names = ["./a/é.nii", "b\\c.nii", "__MACOSX/a/._é.nii", "a/.DS_Store"]
    archive = pack(tmp_path / f"a.{kind}", [(name, b"1") for name in names])
    with as_folder(archive.rename(tmp_path / "upload")) as folder:
        assert contents(folder) == {"a/é.nii": b"1", "b/c.nii": b"1"}
    assert not folder.exists()


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
@pytest.mark.parametrize("name", ["../x", "a/../../x", "..\\x", "C:\\x", "ABSOLUTE"])
def test_nothing_is_written_if_a_member_would_leave_the_folder(tmp_path, kind, name):
    name = name.replace("ABSOLUTE", str(tmp_path / "x"))
    archive = pack(tmp_path / f"a.{kind}", [("fine", b"1"), (name, b"1")])
    with pytest.raises(InputError, match="unsafe path"):
        unpack(archive, tmp_path / "out")
    assert list(tmp_path.iterdir()) == [archive]


def test_links_are_refused_unless_they_are_a_second_name_for_a_member(tmp_path):
    symbolic = zipfile.ZipInfo("up")
    symbolic.external_attr = stat.S_IFLNK << 16
    for archive in (
        pack(tmp_path / "a.zip", [(symbolic, b"..")]),
        pack(tmp_path / "b.tar", [link("up", "..", tarfile.SYMTYPE), ("up/x", b"1")]),
        pack(tmp_path / "c.tar", [link("x", "../a.zip", tarfile.LNKTYPE)]),
    ):
        with pytest.raises(InputError, match="is a link"):
            unpack(archive, tmp_path / "out")
    twice = pack(tmp_path / "d.tar", [("a", b"1"), link("b", "a", tarfile.LNKTYPE)])
    unpack(twice, tmp_path / "out")
    assert contents(tmp_path / "out") == {"a": b"1", "b": b"1"}


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_limits(tmp_path, kind):
    archive = pack(tmp_path / f"a.{kind}", [(str(n), bytes(1024)) for n in range(5)])
    with pytest.raises(InputError, match="more than 4 members"):
        unpack(archive, tmp_path / "out", ArchiveLimits(members=4))
    with pytest.raises(InputError, match=r"the limit is 4\.0 KiB"):
        unpack(archive, tmp_path / "out", ArchiveLimits(unpacked_bytes=4096))
    assert not (tmp_path / "out").exists()
    unpack(archive, tmp_path / "out", ArchiveLimits(members=5, unpacked_bytes=5120))
    assert len(contents(tmp_path / "out")) == 5


@pytest.mark.parametrize(
    ("kind", "cause"), [(tarfile.REGTYPE, "the limit is 32"), (tarfile.XHDTYPE, "index too long")]
)
def test_a_tar_is_refused_from_the_size_in_a_header(tmp_path, kind, cause):
    info = tarfile.TarInfo("huge")
    info.type, info.size = kind, 2**40
    (tmp_path / "a.tar").write_bytes(info.tobuf(tarfile.GNU_FORMAT))
    with pytest.raises(InputError, match=cause):
        unpack(tmp_path / "a.tar", tmp_path / "out")


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_archive_is_never_taken_for_a_shorter_one(tmp_path, kind):
    archive = pack(tmp_path / f"a.{kind}", [(str(n), bytes(512)) for n in range(20)])
    whole = archive.read_bytes()
    for length in (0, 10, len(whole) // 2, 2048 if kind == "tar" else len(whole) - 5):
        archive.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"a.{kind} is not a readable"):
            unpack(archive, tmp_path / "out")


@pytest.mark.parametrize(("second", "cause"), [("./a", "a twice"), ("a/b", "cannot be unpacked")])
def test_members_that_collide(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        unpack(pack(tmp_path / "a.tar", [("a", b"1"), (second, b"2")]), tmp_path / "out")
