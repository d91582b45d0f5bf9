import numpy as np
import pytest

from lesionbench import Budget, Grid, InputError, Needs, Prompt
from lesionbench.benchmark.methods.prompt_files import read_prompts, write_prompts
from lesionbench.benchmark.methods.simulated_user import simulate_prompts
from support.forests import ball

# Stored head to foot first, with left and right reversed.
TURNED = Grid((20, 30, 40), np.array([[0, -1.0, 0, 10], [0, 0, 1, 5], [-2, 0, 0, 0], [0, 0, 0, 1]]))


def prompts_for(mask, grid=None, seed=0, **budget):
    grid = grid or Grid(mask.shape, np.eye(4))
    return simulate_prompts(mask, grid, Budget(**budget), np.random.default_rng(seed))


def read(tmp_path, text, labels=(1,), **budget):
    (tmp_path / "clicks.csv").write_text(text)
    return read_prompts(tmp_path / "clicks.csv", TURNED, labels, Budget(**budget))


def test_the_default_is_one_click_in_each_of_the_ten_largest_lesions():
    mask = np.zeros((26, 14, 3), np.uint8)
    for row in range(12):
        mask[2 * row, : row + 1, 1] = 2
    clicks = prompts_for(mask)
    assert [click.voxel[0] for click in clicks] == list(range(22, 2, -2))
    assert all(mask[click.voxel] == click.label == 2 for click in clicks)
    assert {click.radius_mm for click in clicks} == {None}
    assert len(prompts_for(mask, lesions=None)) == 12
    assert prompts_for(mask * 0) == ()
    assert (Needs().budget, Needs(prompts=True).budget) == (None, Budget())


def test_clicks_follow_the_seed_and_lie_well_inside():
    mask = ball((24, 24, 24), (12, 12, 12), 8).astype(np.uint8)
    assert prompts_for(mask, seed=1) == prompts_for(mask, seed=1)
    voxels = {prompts_for(mask, seed=seed)[0].voxel for seed in range(10)}
    assert len(voxels) > 5
    assert np.linalg.norm(np.array(list(voxels)) - 12, axis=1).max() < 5


def test_each_piece_is_marked_on_the_axial_slices_however_they_are_stored():
    mask = np.zeros(TURNED.shape, np.uint8)
    mask[3:6, 5:10, 5:10] = mask[3:6, 15:20, 5:10] = mask[3, 5:20, 5:10] = 1
    clicks = prompts_for(mask, TURNED, every_slice=True, radius=True)
    assert [click.voxel[0] for click in clicks] == [3, 4, 4, 5, 5]
    assert [click.voxel for click in clicks[:3]] == [(3, 12, 7), (4, 7, 7), (4, 17, 7)]
    areas = np.array([75, 25, 25, 25, 25])
    assert [click.radius_mm for click in clicks] == pytest.approx(np.sqrt(areas / np.pi), rel=0.11)


def test_a_sphere_has_about_the_lesions_volume_and_each_label_gets_its_points():
    mask = ball(TURNED.shape, (10, 12, 20), 8) * 2 + ball(TURNED.shape, (10, 12, 20), 4)
    sphere, *points = prompts_for(mask, TURNED, radius=True, points_per_label=3)
    assert sphere.voxel == (10, 12, 20)
    assert sphere.radius_mm == pytest.approx(8 * 2 ** (1 / 3), rel=0.11)
    assert len({prompts_for(mask, seed=seed, radius=True)[0].radius_mm for seed in range(3)}) == 3
    assert [point.label for point in points] == [2, 2, 2, 3, 3, 3]
    assert all(mask[point.voxel] == point.label for point in points)


def test_a_budget_says_what_it_is_and_refuses_nonsense():
    assert str(Budget()) == "one click in each of the 10 largest lesions"
    assert str(Budget(lesions=None, radius=True, points_per_label=5)) == (
        "one click with a radius in every lesion, and 5 points in each lesion label"
    )
    with pytest.raises(InputError, match="1 or more"):
        Budget(lesions=0)


@pytest.mark.parametrize(
    "text",
    [
        "x_mm,y_mm,z_mm,radius_mm\n-2.25,12,-8,4.5\n",
        "My clicks\n\nNote;Z_mm;Y mm;X_MM;Label;Radius_mm\nleft;−8;12,0;-2,25;1,0;4,5\n",
    ],
)
def test_world_millimetres_become_the_nearest_voxel(tmp_path, text):
    assert read(tmp_path, text) == (Prompt(voxel=(4, 12, 7), radius_mm=4.5),)


def test_written_prompts_read_back_on_an_oblique_grid(tmp_path):
    affine = np.eye(4)
    affine[:3] = np.random.default_rng(0).normal(size=(3, 4))
    grid = Grid((9, 9, 9), affine)
    prompts = (Prompt(voxel=(0, 8, 3), label=4, radius_mm=1.25), Prompt(voxel=(8, 0, 0), label=2))
    write_prompts(tmp_path / "clicks.csv", prompts, grid)
    assert read_prompts(tmp_path / "clicks.csv", grid, (2, 4), Budget()) == prompts


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y,z\n1,2,3", {}, "not voxel indices"),
        ("x_mm,y_mm,z_mm\n", {}, "no prompts"),
        ("x_mm,y_mm,z_mm\n0,12,0\n11,12,0", {}, "line 3: .* outside .* z from -39 to 1 mm"),
        ("x_mm,y_mm,z_mm\n2,-12,-8", {}, "change the signs"),
        ("x_mm,y_mm,z_mm\n1e300,12,-8", {}, "outside"),
        ("x_mm,y_mm,z_mm\n0,,-8", {}, "y_mm is ''"),
        ("x_mm,y_mm,z_mm\n0,12%,-8", {}, "plain number"),
        ("x_mm;y_mm;z_mm\n1,250;12;-8", {}, "decimal point"),
        ("x_mm,y_mm,z_mm,label\n0,12,-8,0", {}, "label is 0"),
        ("x_mm,y_mm,z_mm\n0,12,-8", {"labels": (1, 2)}, "no label.*1, 2"),
        ("x_mm,y_mm,z_mm\n0,12,-8", {"radius": True}, "gives no radius"),
        ("x_mm,y_mm,z_mm,radius_mm\n0,12,-8,0", {}, "more than 0"),
        ("x_mm,y_mm,z_mm,diameter\n0,12,-8,4", {}, "name it radius_mm"),
        ("case,x_mm,y_mm,z_mm\na,0,12,-8\nb,0,12,-8", {}, "several cases"),
    ],
)
def test_a_doubtful_file_is_refused_by_name(tmp_path, text, options, message):
    with pytest.raises(InputError, match=f"clicks.csv.*{message}"):
        read(tmp_path, text, **options)
