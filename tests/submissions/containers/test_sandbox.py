"""The sandbox, tried on real containers."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import support
from lesionbench.benchmark.methods.runnable import CaseError
from lesionbench.submissions.containers.opening import remove_leftovers
from lesionbench.submissions.containers.runtimes import NoRuntimeError
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import COPY_MASK, belongings, busybox_archive, podman, write_mirror_cohort

REPORT = """
echo uid=$(id -u) gid=$(id -g) home=$HOME
echo interfaces=$(ls /sys/class/net)
grep -E 'CapEff|CapBnd|NoNewPrivs' /proc/self/status
for one in /bin /input /output /tmp /data; do touch $one/probe 2>/dev/null && echo wrote=$one.; done
echo files=$(find /input -type f ! -name probe).
env
exit 1
"""


def failure_of(segment, script, **options):
    with pytest.raises(CaseError) as caught:
        segment(script, **options)
    return caught.value


def test_a_container_has_no_privilege_network_or_reference(segment, monkeypatch):
    monkeypatch.setenv("HOST_ONLY", "kept-outside")
    monkeypatch.setenv("ftp_proxy", "kept-outside")
    image = {"User": "root", "Volumes": {"/data": {}}, "Env": ["HOST_ONLY", "PATH=/bin"]}
    log = str(failure_of(segment, REPORT, image=image))
    assert "uid=0" not in log and "gid=0" not in log and "home=/tmp" in log
    assert "interfaces=lo\n" in log
    assert log.count("0000000000000000") == 2 and "NoNewPrivs:  1" in log
    assert [line for line in log.splitlines() if "wrote" in line] == [
        "wrote=/output.",
        "wrote=/tmp.",
    ]
    files = log.partition("files=")[2].partition(".\n")[0].split()
    assert sorted(files) == ["/input/images/t1.nii.gz", "/input/job.json"]
    assert "kept-outside" not in log


def test_relaxations_give_what_they_name_and_leave_the_cohort_alone(segment, tmp_path):
    log = str(failure_of(segment, REPORT, allow_root=True))
    assert "uid=0" in log and "wrote=/bin." not in log and "wrote=/input" not in log
    log = str(
        failure_of(segment, REPORT, allow_root=True, writable_inputs=True, writable_image=True)
    )
    assert "wrote=/bin." in log and "wrote=/input." in log
    assert log.count("0000000000000000") == 2 and "interfaces=lo\n" in log
    assert not list((tmp_path / "cohort").rglob("probe"))


@pytest.mark.parametrize(("uid", "expected"), [(999, "uid=999 home=/home/a"), (0, "home=/tmp")])
def test_an_image_runs_as_its_own_user_unless_that_is_root_by_another_name(segment, uid, expected):
    passwd = f"algorithm:x:{uid}:{uid}::/home/a:/bin/sh\n".encode()
    image = {"User": "algorithm", "files": {"etc/passwd": passwd}}
    log = str(failure_of(segment, "echo uid=$(id -u) home=$HOME; exit 1", image=image))
    assert expected in log and "uid=0" not in log


def test_a_crash_gives_the_end_of_a_long_log_as_plain_text(segment):
    script = r"echo first; yes | head -c 3000000; echo -e '\033[31mlast\007 words' >&2; exit 3"
    error = failure_of(segment, script, log_kb=1)
    assert (error.status, error.failure) == ("failed", "crash")
    assert "code 3" in str(error) and "last words" in str(error)
    assert "first" not in str(error) and len(str(error)) < 1200


def test_an_entry_point_that_is_not_there_is_the_images_fault(segment):
    error = failure_of(segment, "", image={"Entrypoint": ["/cgroup-nvidia"]})
    assert error.failure == "crash" and "/cgroup-nvidia" in str(error)


def test_the_time_limit_stops_a_container_that_ignores_signals(segment):
    error = failure_of(segment, "trap '' TERM INT; echo working; sleep 100", timeout_s=3)
    assert (error.status, error.failure) == ("failed", "timeout")


def test_the_memory_limit_bites(segment):
    script = f"echo filling; dd if=/dev/zero of=/dev/null bs=100M count=1 && {COPY_MASK}"
    error = failure_of(segment, script, memory_gb=0.04)
    assert (error.status, error.failure) == ("failed", "out-of-memory")
    assert "filling" in str(error)
    labels, reference = segment(script, memory_gb=0.5)
    assert (labels == reference).all()


def test_the_process_limit_bites(segment):
    script = f"for n in {' '.join('x' * 40)}; do sleep 9 & done; {COPY_MASK}"
    assert "can't fork" in str(failure_of(segment, script, processes=20))


def test_the_cpu_limit_bites(segment):
    script = "yes >/dev/null & sleep 1; cat /sys/fs/cgroup/cpu.stat /sys/fs/cgroup/cpu/cpu.stat"
    log = str(failure_of(segment, script, cpus=0.05))
    assert int(log.partition("nr_throttled")[2].split()[0]) > 0


@pytest.mark.parametrize(
    "script",
    [
        f"{COPY_MASK}; dd if=/dev/zero of=/output/big bs=1M count=50; exit 0",
        "for n in 1 2 3 4; do dd if=/dev/zero of=/output/$n bs=500k count=1; done; sleep 100",
    ],
    ids=["one file", "several files"],
)
def test_the_output_limit_bites(segment, script):
    error = failure_of(segment, script, output_mb=1, timeout_s=60)
    assert (error.status, error.failure) == ("failed", "output-limit")


@pytest.mark.parametrize(
    ("script", "status", "words"),
    [
        ("touch /output/seg.nii.gz", "missing", "It wrote seg.nii.gz"),
        ("echo text > /output/mask.nii.gz", "invalid", "mask.nii.gz"),
        ("ln -s {cohort}/a0/mask.nii.gz /output/mask.nii.gz", "invalid", "link"),
        ("mkfifo /output/mask.nii.gz", "invalid", "special file"),
    ],
)
def test_wrong_outputs(segment, tmp_path, script, status, words):
    error = failure_of(segment, "echo said; " + script.format(cohort=tmp_path / "cohort"))
    assert error.status == status and words in str(error) and str(error).endswith("said")
    assert str(tmp_path) not in str(error)


def test_a_gpu_that_is_not_there_is_the_machines_fault(segment):
    with pytest.raises(NoRuntimeError, match=r"nvidia\.com/gpu=99"):
        segment(COPY_MASK, device="cuda:99")


SLEEPER = """
import sys
from pathlib import Path
from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import context_for, first_scan
archive, manifest, owner = sys.argv[1:]
with container_method(Path(archive), sandbox=Sandbox(runtime="podman"), owner=owner) as method:
    method.create().predict(first_scan(manifest)[0], context_for(Path()))
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_is_left_after_an_interruption(tmp_path, owner, stop):
    archive = busybox_archive(tmp_path / "image.tar", "trap '' TERM INT; sleep 100")
    manifest = write_mirror_cohort(tmp_path / "cohort")
    with subprocess.Popen(
        [sys.executable, "-c", SLEEPER, archive, manifest, owner],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(Path(support.__file__).parents[1])},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not podman("ps", "--quiet", "--filter", f"label=org.lesionbench.owner={owner}"):
            assert process.poll() is None
            time.sleep(0.3)
        os.killpg(process.pid, stop)
        assert process.wait(60) != 0
    if stop == signal.SIGKILL:
        assert len(belongings(owner)) == 2
        remove_leftovers(Sandbox(runtime="podman"), owner)
    assert belongings(owner) == []
