"""The viewer in Chromium, judged by the pixels on screen."""

import re
import shutil
from io import BytesIO
from urllib.parse import urlencode

import numpy as np
import pytest
from PIL import Image, ImageColor

from lesionbench.api.leaderboard import write_leaderboard
from lesionbench.api.view import view
from lesionbench.datasets.preprocessing.anatomy import Anatomy
from lesionbench.leaderboard.overlays.drawing import FALSE, FOUND, MISSED
from lesionbench.leaderboard.site import building
from support.viewed import MISSED_BALL, ball, centred_grid, write_heads, write_runs

sync_api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")

SOFTWARE_WEBGL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
GRIDS = {
    "flipped": centred_grid((4, 4, 4), flips=(-1, -1, 1)),
    "permuted": centred_grid((4, 4, 4), order=(2, 0, 1), flips=(1, -1, -1)),
    "oblique": centred_grid((4, 4, 4), (15, -10, 12)),
    "thick-oblique": centred_grid((3, 3, 8), (12, 5, 10), flips=(-1, 1, -1)),
    "<b>thick & sagittal": centred_grid((8, 3, 3), (6, 8, 5), order=(1, 2, 0)),
}
AT_MISSED = ",".join(map(str, MISSED_BALL[0]))


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewed")
    return write_runs(folder / "runs", write_heads(folder / "heads", GRIDS))


@pytest.fixture(scope="module")
def url(runs):
    with view(runs, browser=False) as viewer:
        yield viewer.url


@pytest.fixture(scope="module")
def tab():
    """One for all tests, since compiling NiiVue's shaders in software takes seconds."""
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--no-sandbox", *SOFTWARE_WEBGL]
        )
        page = browser.new_page(viewport={"width": 860, "height": 600})
        page.set_default_timeout(120_000)
        yield page


@pytest.fixture
def visit(tab, url):
    def go(root=url, **place):
        tab.goto(f"{root}#{urlencode({'entry': 'flawed', 'case': 'flipped'} | place)}")
        settled(tab)
        slide(tab, "opacity", 1)
        return tab

    yield go
    assert tab.page_errors() == []


def settled(page):
    page.wait_for_selector('main[aria-busy="false"]')
    return page


def slide(page, name, value):
    page.locator(f"#{name}").fill(str(value))


def screen(page, position=0):
    shot = page.locator("canvas").nth(position).screenshot()
    return np.asarray(Image.open(BytesIO(shot)).convert("RGB")).astype(int)


def coloured(pixels, colour):
    return np.argwhere(np.abs(pixels - ImageColor.getrgb(colour)).max(axis=-1) < 8)


@pytest.mark.parametrize("case", GRIDS)
def test_a_round_lesion_at_the_left_front_top_is_there_round_and_on_its_scan(visit, case):
    for plane, on_the_left in (("axial", True), ("coronal", True), ("sagittal", False)):
        page = visit(case=case, view=plane, sequence="t1c", at=AT_MISSED)
        pixels = screen(page)
        lesion = coloured(pixels, MISSED)
        row, column = lesion.mean(axis=0) / pixels.shape[:2]
        assert row < 0.46
        assert column < 0.47 if on_the_left else column > 0.53
        height, width = np.ptp(lesion, axis=0)
        assert height / width == pytest.approx(1, abs=0.3)
    slide(page, "opacity", 0)
    bare = screen(page)
    head = np.median(bare[(bare.min(axis=-1) > 20) & (np.ptp(bare, axis=-1) == 0)])
    assert np.median(bare[tuple(lesion.T)]) > 1.5 * head


def test_the_letter_l_is_on_the_left(visit):
    page = visit(view="axial")
    page.evaluate(
        """() => {
          const { nv } = panes[0].screen;
          window.letters = {};
          nv.drawText = (at, text) => { letters[text] = at[0]; };
          nv.drawScene();
          delete nv.drawText;
        }"""
    )
    letters = page.evaluate("letters")
    assert letters["L"] < letters["A"] < letters["R"]


def test_it_opens_on_the_largest_error_and_the_list_jumps_to_the_next(visit):
    page = visit(view="axial")
    assert len(coloured(screen(page), MISSED))
    kinds = [text.rsplit(" ", 2)[0] for text in page.locator("#mistakes li").all_text_contents()]
    assert kinds == ["missed lesion", "false lesion"]
    page.select_option("#view", "sagittal")
    settled(page).get_by_role("button", name="false lesion").click()
    pixels = screen(page)
    assert len(coloured(pixels, FALSE)) and not len(coloured(pixels, MISSED))
    page.wait_for_url(re.compile(r"at=3\d"))
    page.reload()
    slide(settled(page), "opacity", 1)
    assert np.array_equal(coloured(screen(page), FALSE), coloured(pixels, FALSE))


def test_keys_step_from_the_worst_case_and_back_returns(visit):
    page = visit(case="")
    scores = [float(text.split()[-1]) for text in page.locator("#case option").all_text_contents()]
    assert scores == sorted(scores) and len(set(scores)) > 1
    for key, place in (("n", 1), ("n", 2), ("p", 1)):
        page.keyboard.press(key)
        assert settled(page).evaluate("byId('case').selectedIndex") == place
    page.go_back()
    assert settled(page).evaluate("byId('case').selectedIndex") == 2
    page.keyboard.press("r")
    assert settled(page).input_value("#sequence") == "t1c"


def test_zoom_window_and_probability_change_the_picture(visit):
    page = visit(view="axial", at=AT_MISSED)
    before = screen(page)
    slide(page, "zoom", 2)
    near, far = coloured(screen(page), MISSED), coloured(before, MISSED)
    slide(page, "zoom", 1)
    assert len(near) / len(far) == pytest.approx(4, rel=0.2)
    assert near.mean(axis=0) == pytest.approx(far.mean(axis=0), abs=8)
    slide(page, "white", 255)
    assert screen(page).mean() < 0.8 * before.mean()
    page.select_option("#overlay", "probability")
    assert "Probability 0.40" in settled(page).inner_text("#geometry")
    red, green, _ = np.median(screen(page)[tuple(far.T)], axis=0)
    assert red > 2 * green
    page.select_option("#overlay", "none")
    assert np.median(np.ptp(screen(settled(page))[tuple(far.T)], axis=-1)) == 0


def test_a_right_drag_pans(visit):
    page = visit(view="axial", at=AT_MISSED)
    before = coloured(screen(page), MISSED).mean(axis=0)
    page.locator("canvas").first.hover()
    box = page.locator("canvas").first.bounding_box()
    page.mouse.down(button="right")
    page.mouse.move(box["x"] + box["width"] / 2 + 40, box["y"] + box["height"] / 2, steps=4)
    page.mouse.up(button="right")
    assert coloured(screen(page), MISSED).mean(axis=0) - before == pytest.approx((0, 40), abs=12)


def test_two_entries_are_linked(visit):
    page = visit(view="axial", beside="perfect", at=AT_MISSED)
    missed, found = coloured(screen(page), MISSED), coloured(screen(page, 1), FOUND)
    # The second canvas begins between two pixels.
    assert len(missed) == len(found) > 0 and np.abs(missed - found).max() <= 1
    page.locator("canvas").nth(1).hover()
    for _ in range(6):
        page.mouse.wheel(0, 100)
        page.evaluate("new Promise(requestAnimationFrame)")
    assert not len(coloured(screen(page), MISSED))


@pytest.mark.slow
def test_the_3d_view_shows_errors_and_turns(visit):
    page = visit(view="3d")
    before = screen(page)
    assert (before[..., 0] - before[..., 2] > 30).any()
    start, end = {"x": 200, "y": 150}, {"x": 290, "y": 150}
    page.drag_and_drop("canvas", "canvas", source_position=start, target_position=end)
    assert np.abs(screen(page) - before).mean() > 0.5


@pytest.mark.slow
def test_a_sites_viewer_draws_from_a_disk(visit, runs, tmp_path, monkeypatch):
    monkeypatch.setattr(building, "board_plots", list)
    monkeypatch.setattr(Anatomy, "brain", ball(GRIDS["flipped"], 0, 70))
    write_leaderboard(runs, out=tmp_path, viewer=True, progress=False)
    page = visit((tmp_path / "viewer" / "index.html").as_uri())
    assert len(coloured(screen(page), MISSED))
    page.get_by_text("scores and pictures").click()
    page.get_by_text("Open in the viewer").click()
    assert settled(page).input_value("#case") == "flipped"


def test_without_webgl_the_pictures_remain(tab, url):
    page = tab.context.browser.new_page()
    page.add_init_script("HTMLCanvasElement.prototype.getContext = () => null")
    page.goto(f"{url}#entry=flawed")
    assert "no WebGL" in settled(page).inner_text("#notes")
    page.wait_for_function("document.querySelector('.pane img').naturalWidth > 0")
    assert page.locator(".pane img").is_visible() and page.page_errors() == []
