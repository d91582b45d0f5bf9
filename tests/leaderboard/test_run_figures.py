from dataclasses import replace

import numpy as np
from PIL import Image

from lesionbench.benchmark.runs.store import load_run
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.datasets.loading import load_dataset
from lesionbench.leaderboard.overlays.case_pictures import CaseMasks, notable_cases
from lesionbench.leaderboard.plots.figure import paper_style
from lesionbench.leaderboard.plots.raincloud import Cloud, raincloud
from lesionbench.leaderboard.run_figures import write_run_figures
from lesionbench.leaderboard.tables.boards import rank_board
from support.boards import AWKWARD_NAMES, shifted_run, simulated_rows, write_run
from support.cohorts import save, write_cohort


def test_a_run_gets_a_raincloud_and_three_overlays(tmp_path):
    dataset = load_dataset(write_cohort(tmp_path / "cohort"))
    run = load_run(shifted_run(tmp_path / "run", AWKWARD_NAMES[-1], dataset))
    written = write_run_figures(run, dataset)
    names = ["raincloud.png", "raincloud.pdf", "best.png", "median.png", "worst.png"]
    assert written == [tmp_path / "run" / "figures" / name for name in names]
    best, worst = (np.asarray(Image.open(written[index]))[40:360] for index in (2, 4))
    false_positive = (0xF0, 0x36, 0x8D)
    assert (worst == false_positive).all(axis=-1).any()
    assert not (best == false_positive).all(axis=-1).any()


def test_notable_cases_follow_the_metric_and_pass_over_failures(tmp_path):
    rows = simulated_rows(0, 0, cases=7, failures=2)
    matrix = rank_board(load_entries([write_run(tmp_path, "one", rows)])).matrices[0]
    for metric, sign in (("dice", -1), ("hd", 1)):
        ordered = sorted(range(2, 7), key=lambda case: sign * rows[case].values[metric])
        assert list(notable_cases(matrix, 0, metric).values()) == ordered[::2]


def test_pictures_show_the_scored_region_without_ignored_voxels(tmp_path):
    dataset = load_dataset(write_cohort(tmp_path / "cohort", studies=("a",), per_study=1, side=12))
    labels = np.zeros((12, 12, 12), np.uint8)
    labels[3:6, 5, 5] = 1, 2, 3
    save(dataset.cases[0].masks[0], labels, np.diag([2.0, 2, 2, 1]))
    dataset = replace(dataset, regions={"core": (2,)}, ignore=(3,))
    run = load_run(shifted_run(tmp_path / "run", "one", dataset, shifts=(1,)))
    masks = CaseMasks(dataset.cases[0], run, "core")
    assert np.argwhere(masks.reference.data).tolist() == [[4, 5, 5]]
    assert not masks.prediction(run).data.any()


def test_plot_labels_are_never_read_as_mathematics(tmp_path):
    values = np.linspace(0, 1, 6)
    clouds = [Cloud(name, values, values < 0, values) for name in AWKWARD_NAMES]
    with paper_style():
        figure = raincloud(clouds, "dice", AWKWARD_NAMES[-1], AWKWARD_NAMES[-1])
        figure.save(tmp_path / "plot")
    labels = figure.axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == list(AWKWARD_NAMES)
    assert not any(label.get_parse_math() for label in labels)


def test_no_cloud_is_drawn_from_four_subjects():
    def clouds_in(count):
        values = np.linspace(0.2, 0.8, count)
        figure = raincloud([Cloud("a", values, values < 0, values)], "dice", "", "")
        return len(figure.axes[0].collections)

    assert (clouds_in(4), clouds_in(5)) == (0, 1)
