import numpy as np
import pytest
import statsmodels.api as sm
from nibabel.streamlines import Tractogram, save

from lesionbench import Volume
from lesionbench.baselines.analyses.connectome import classifier
from lesionbench.baselines.analyses.connectome.matrices import Connectome, read_matrix
from lesionbench.baselines.analyses.connectome.streamlines import count_streamlines
from lesionbench.baselines.analyses.connectome.subjects import REQUIRED, read_samples
from lesionbench.baselines.analyses.connectome.synthetic import write_demo
from lesionbench.baselines.analyses.sources import DEMO_TABLE, open_table
from lesionbench.benchmark.progress import Progress
from lesionbench.datasets.images.volume_io import write_volume
from lesionbench.errors import InputError

MATRIX = [[0, 2.5, 1200], [2.5, 4, 0], [1200, 0, 0]]
AFFINE = np.array([[-1.0, 0, 0, 50], [0, 1, 0, -7], [0, 0, 1, 3], [0, 0, 0, 1]])


def samples_in(path):
    return read_samples(open_table(str(path), REQUIRED, write_demo), Progress(quiet=True))


def test_connections_tell_the_groups_apart_and_regional_totals_do_not(tmp_path):
    write_demo(tmp_path)
    sample = samples_in(tmp_path / DEMO_TABLE)[0]
    rows, patients = classifier.features(sample.connectomes)["by count"], sample.groups == "patient"
    later, earlier = np.tril_indices(6)

    def accuracy(rows, classes):
        return classifier.held_out_hits(rows, classes, seed=0, repeats=1).mean()

    assert accuracy(rows, patients) > 0.85
    weights = classifier.weights(rows, patients)
    heaviest = np.abs(weights).argmax()
    assert (earlier[heaviest], later[heaviest]) == (0, 1)
    assert weights[heaviest] < 0
    assert accuracy(rows[:, later == earlier], patients) < 0.65
    random = np.random.default_rng(0)
    assert np.mean([accuracy(rows, random.permutation(patients)) for _ in range(5)]) < 0.65


def test_the_three_normalisations():
    connectome = Connectome(("a", "b"), np.array([[8.0, 4], [4, 6]]), 10, np.array([1.0, 3]))
    found = classifier.features([connectome])
    np.testing.assert_allclose(found["raw"], [[8, 4, 6]])
    np.testing.assert_allclose(found["by count"], [[0.8, 0.4, 0.6]])
    np.testing.assert_allclose(found["by count and volume"], [[0.4, 0.1, 0.1]])


def test_group_effects_match_a_regression_and_skip_constant_edges():
    random = np.random.default_rng(0)
    classes, covariates = np.arange(20) < 9, random.normal(size=(20, 2))
    rows = random.normal(size=(20, 4)) + classes[:, None] + covariates[:, :1]
    rows[:, 3] = 7
    p, q = classifier.group_effects(rows, classes, covariates)
    design = sm.add_constant(np.column_stack([classes, covariates]))
    expected = [sm.OLS(column, design).fit().pvalues[1] for column in rows.T[:3]]
    np.testing.assert_allclose(p, [*expected, np.nan])
    np.testing.assert_allclose(q[:3], sm.stats.multipletests(expected, method="fdr_bh")[1])


def tractogram(folder, extension, ends, shift=0):
    """Straight two-point streamlines past three regions, which lie at x = 0, 20 and 40."""
    labels = np.zeros((41, 5, 5), np.uint16)
    labels[0], labels[20], labels[40] = 1001, 1002, 2001
    write_volume(folder / "regions.nii", Volume(labels, AFFINE))
    lines = [(np.array([[x, 2, 2, 1] for x in pair]) @ AFFINE.T)[:, :3] + shift for pair in ends]
    save(Tractogram(lines, affine_to_rasmm=np.eye(4)), str(folder / f"lines.{extension}"))
    return folder / f"lines.{extension}", folder / "regions.nii"


@pytest.mark.parametrize("extension", ["tck", "trk"])
def test_streamlines_are_counted_in_world_space_without_repeats_or_short_ones(tmp_path, extension):
    ends = [(0, 40), (40, 0), (2, 18), (3, 17), (20, 29)]
    connectome = count_streamlines(*tractogram(tmp_path, extension, ends))
    assert connectome.regions == ("1001", "1002", "2001")
    assert connectome.counts.tolist() == [[2, 2, 1], [2, 2, 1], [1, 1, 1]]
    assert (connectome.streamline_count, connectome.longest_mm) == (3, 40)
    np.testing.assert_allclose(connectome.volumes_ml, 0.025)


@pytest.mark.parametrize("extension", ["tck", "trk"])
def test_streamlines_in_another_space_or_cut_short_are_refused(tmp_path, extension):
    with pytest.raises(InputError, match="Register the parcellation"):
        count_streamlines(*tractogram(tmp_path, extension, [(0, 40)], shift=100))
    lines, regions = tractogram(tmp_path, extension, [(0, 40), (1, 39), (2, 38)])
    whole = lines.read_bytes()
    for lost in (5, 28, 48, len(whole) - 10):
        lines.write_bytes(whole[:-lost])
        with pytest.raises(InputError, match="not a readable"):
            count_streamlines(lines, regions)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# command_history: x\n0,2.5,1200\n0,4,0\n0,0,0\n", ""),
        ("0  2  1.1e3  \r\n3  4  0  \r\n1300  0  0  \r\n", ""),
        ("\ufeff0;2,5;1200\n2,5;4;0\n1200;0;0\n;;\n", ""),
        ("0\t0\t0\n2.5\t4\t0\n1200\t0\t0", ""),
        ("a,b,c\n0,2.5,1200\n2.5,4,0\n1200,0,0\n", "abc"),
        (",0,1,2\n0,0,2.5,1200\n1,2.5,4,0\n2,1200,0,0\n", "012"),
    ],
)
def test_a_matrix_reads_the_same_in_each_spelling(tmp_path, text, names):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    found, matrix = read_matrix(tmp_path / "m.csv")
    assert (found, matrix.tolist()) == (list(names), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "0 regions"),
        ("1,2,3\n4,5,6\n", "square"),
        ("1,2\n3\n", "different lengths"),
        ("1,-2\n3,4\n", "negative"),
        ("1,nan\n3,4\n", "blank"),
        ("nan,1,2\n1,nan,3\n2,3,nan\n", "blank"),
        (",9,2\n9,0,3\n2,3,0\n", "blank"),
        ("0;1,200\n1,200;0\n", "not clearly a number"),
        (",a,b\nb,0,1\na,1,0\n", "rows and columns differently"),
    ],
)
def test_a_bad_matrix_is_refused(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "m.csv")


def test_numpy_files_are_read_and_never_unpickled(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX)
    assert read_matrix(tmp_path / "m.npy")[1].tolist() == MATRIX
    np.save(tmp_path / "m.npy", np.array(MATRIX, object))
    with pytest.raises(InputError, match="not a NumPy array of numbers"):
        read_matrix(tmp_path / "m.npy")


def table_with(folder, last_row, last_matrix="c,b,a\n0,0,1200\n0,4,2.5\n1200,2.5,0\n"):
    for number in range(6):
        (folder / f"{number}.csv").write_text("a,b,c\n0,2.5,1200\n0,4,0\n0,0,0\n")
    (folder / "last.csv").write_text(last_matrix)
    rows = [f"s{n},{('tbi', 'control')[n % 2]},{n}.csv,{10 + n}" for n in range(6)]
    (folder / "table.csv").write_text("\n".join(["subject,group,matrix,age", *rows, last_row]))
    return folder / "table.csv"


def test_named_regions_are_matched_by_name_and_groups_in_any_case(tmp_path):
    (sample,) = samples_in(table_with(tmp_path, "s6,TBI,last.csv,9"))
    assert sample.connectomes[-1].counts.tolist() == MATRIX
    assert sample.groups[-1] == "tbi"
    assert sample.covariates[-1].tolist() == [9]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("s0,tbi,last.csv,9", "line 8: s0 is on line 2 too"),
        ("s6,tbi,0.csv,9", r"0\.csv is on line 2 too"),
        ("s0,control,last.csv,9", "in both groups"),
        ("s6,mild,last.csv,9", "exactly two"),
        ("s6,,last.csv,9", "'group' is blank"),
        ("s6,tbi,,9", "either 'matrix' or 'streamlines'"),
        ("s6,tbi,lost.csv,9", r"Did you mean .*last\.csv"),
        ("s6,tbi,last.csv,", "age is missing"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        samples_in(table_with(tmp_path, row))


def test_matrices_of_other_regions_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 8: .* lacks: c"):
        samples_in(table_with(tmp_path, "s6,tbi,last.csv,9", "a,b\n0,1\n1,0\n"))
