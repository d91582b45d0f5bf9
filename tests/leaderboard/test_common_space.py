import numpy as np
import pytest

from lesionbench.benchmark.progress import Progress
from lesionbench.benchmark.runs.store import load_run
from lesionbench.datasets.dataset import Case, Dataset
from lesionbench.datasets.images.image_files import ImageFile
from lesionbench.datasets.images.volume import Grid
from lesionbench.leaderboard.overlays import common_space
from lesionbench.leaderboard.overlays.common_space import (
    LEVELS_MM,
    NoCommonSpaceError,
    count_lesions,
)
from lesionbench.leaderboard.overlays.slices import to_world
from support.boards import shifted_run
from support.cohorts import save

SHAPE = (46, 55, 46)
MNI = np.array([[-4.0, 0, 0, 90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]])
MNI_REVERSED = np.array([[4.0, 0, 0, -90], *MNI[1:]])
NATIVE = np.diag([4.0, 4, 4, 1])
LEFT = np.array([-35, -20, 18])


def counted(folder, placements, *, scans=False):
    cases = []
    for number, (affine, centre) in enumerate(placements):
        points = to_world(Grid(SHAPE, affine), np.moveaxis(np.indices(SHAPE), 0, -1))
        lesion = np.linalg.norm(points - centre, axis=-1) < 10
        path = save(folder / f"{number}.nii.gz", lesion.astype(np.uint8), affine)
        images = {"t1": ImageFile(path)} if scans else {}
        cases.append(Case(f"c{number}", f"c{number}", "", images, (path,)))
    run = load_run(shifted_run(folder / "run", "one", Dataset("balls", tuple(cases)), (0, 10)))
    return count_lesions(cases, [run], "lesion", False, Progress(quiet=True))


def test_left_lesions_pile_up_on_the_left_however_they_are_stored(tmp_path):
    overlap = counted(tmp_path, [(MNI, LEFT), (MNI_REVERSED, LEFT)])
    reference, predicted = overlap.counts[:, LEVELS_MM.index(18)]
    assert (reference.max(), predicted.max()) == (2, 1)
    assert np.nonzero(reference)[1].max() < reference.shape[1] / 2


def test_one_shared_grid_is_not_taken_for_a_shared_space(tmp_path):
    with pytest.raises(NoCommonSpaceError, match="2 cases are not in MNI space"):
        counted(tmp_path, [(NATIVE, (90, 90, 90))] * 2)


def test_a_lesion_outside_the_brain_shows_that_the_header_misleads(tmp_path):
    with pytest.raises(NoCommonSpaceError, match="c1 falls outside"):
        counted(tmp_path, [(MNI, LEFT), (MNI, (-78, 78, 90))])


def test_a_native_case_is_moved_by_its_registration(tmp_path, monkeypatch):
    shift = np.eye(4)
    shift[:3, 3] = LEFT - 90
    monkeypatch.setattr(common_space, "_registered", lambda case: shift)
    overlap = counted(tmp_path, [(MNI, LEFT), (NATIVE, (90, 90, 90))], scans=True)
    assert overlap.counts[0].max() == 2
    assert "1 case registered" in overlap.method


def test_many_native_cases_are_registered_only_on_request(tmp_path, monkeypatch):
    monkeypatch.setattr(common_space, "MOST_REGISTERED_UNASKED", 1)
    with pytest.raises(NoCommonSpaceError, match="--register"):
        counted(tmp_path, [(NATIVE, (90, 90, 90))] * 2, scans=True)
