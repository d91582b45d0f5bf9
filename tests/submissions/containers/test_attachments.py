import tempfile
from pathlib import Path

import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.containers.attachments import Attachments, attach
from lesionbench.submissions.containers.contracts import find_contract
from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import busybox_archive


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("w", "empty", "loop", "broken"):
        Path(folder).mkdir()
    for name in ("w/net.pt", "p.yml", "w.zip"):
        Path(name).write_text("a")
    Path("loop/again").symlink_to(tmp_path / "loop")
    Path("broken/net.pt").symlink_to("gone")


def attached(weights=None, flags=None, parameters=None, contract="brats-mlcube"):
    given, terms = Attachments.of(weights, flags, parameters), find_contract(contract)
    given.check(terms)
    return attach(given, terms, Path(tempfile.mkdtemp(dir=Path.cwd())))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"weights": "w", "contract": "brats"}, "mounts no weights"),
        ({"parameters": "p.yml", "contract": "isles26"}, "go with --contract brats-mlcube"),
        ({"flags": "models"}, "Give --weights too"),
        ({"weights": "absent"}, "absent"),
        ({"parameters": "absent.yml"}, "absent.yml"),
        ({"weights": "w.zip"}, "Unpack it"),
        ({"weights": "empty"}, "holds no files"),
        ({"weights": "loop"}, "link to a folder above"),
        ({"weights": "broken"}, "not a readable file"),
        ({"weights": "."}, "holds the scratch folder"),
        ({"weights": "w", "flags": "a=nett.pt"}, "they hold net.pt"),
        ({"weights": "w", "flags": "a=.."}, "path in them"),
        ({"weights": "w", "flags": "a b"}, "Write NAME or NAME=PATH"),
        ({"contract": "brats:peds"}, "Did you mean 'brats:ped'"),
    ],
)
def test_mistakes_name_their_fix(files, given, words):
    with pytest.raises(InputError, match=words):
        attached(**given)


def test_one_file_of_weights_is_passed_by_its_name(files):
    assert attached("w/net.pt").arguments == ["--weights=/mlcube_io1/net.pt"]
    assert attached("w", "--ckpts_path").arguments == ["--ckpts_path=/mlcube_io1"]


def test_a_run_is_known_by_the_content_of_what_was_attached(files, owner):
    image = busybox_archive(Path("image.tar"), "")

    def fingerprint(*given, contract="brats-mlcube"):
        options = {"attachments": Attachments.of(*given), "contract": contract, "owner": owner}
        with container_method(image, sandbox=Sandbox(runtime="podman"), **options) as method:
            assert method.record.fingerprint.startswith(method.record.details["digest"])
            return method.record.fingerprint

    plain, first = fingerprint(None, None, None), fingerprint("w", None, "p.yml")
    Path("linked").mkdir()
    Path("linked/net.pt").symlink_to("../w/net.pt")
    assert "+" not in plain and fingerprint("linked", None, "p.yml") == first
    others = [fingerprint(None, None, None, contract="brats-mlcube:ped")]
    for changed in ("w/net.pt", "p.yml"):
        Path(changed).write_text("b")
        others.append(fingerprint("w", None, "p.yml"))
    assert len({plain, first, *others}) == 5
