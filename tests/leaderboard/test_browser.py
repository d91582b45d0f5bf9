"""The site in Chromium, from file:// and from a folder below a web server's root."""

import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from lesionbench.benchmark.progress import Progress
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.leaderboard.site.building import SiteOptions, write_site
from support.boards import AWKWARD_NAMES, simulated_rows, simulated_runs, write_run

sync_api = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")

PHONE = {"width": 360, "height": 740}
PAGES = ("index.html", "cases.html", "cases/case-0001.html", "entries/x.html")


def built(folder, runs):
    write_site(load_entries(runs), folder / "site", SiteOptions(), Progress(quiet=True))
    return folder / "site"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    runs = simulated_runs(folder, (*AWKWARD_NAMES, "long" * 30))
    for run in runs:
        scores = pd.read_csv(run / "scores.csv").drop(columns=["recall", "precision", "hd", "assd"])
        scores.to_csv(run / "scores.csv", index=False)
    return built(folder, runs)


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-sandbox"])


@pytest.fixture
def visit(browser):
    """Opens pages, and fails the test on an error, a dialog or a request that leaves the site."""
    faults, pages = [], []

    def open_page(root, address="index.html", **options):
        base = root if isinstance(root, str) else root.as_uri()
        page = browser.new_page(**options)
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
        page.on("requestfailed", lambda sent: "ABORTED" in sent.failure or faults.append(sent.url))
        page.on("response", lambda reply: reply.status < 400 or faults.append(reply.url))
        page.on("request", lambda request: base in request.url or faults.append(request.url))
        page.goto(f"{base}/{address}")
        return page

    yield open_page
    assert faults == []
    for page in pages:
        page.close()


def names_in(page):
    return page.locator(".shown tbody th > :first-child").all_text_contents()


def column_of(page, number):
    cells = page.locator(f".shown tbody tr > :nth-child({number})")
    return cells.evaluate_all("cells => cells.map(cell => Number(cell.dataset.value))")


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_names_stay_text_and_lead_to_their_pages(site, visit):
    page = visit(site)
    assert names_in(page)[:5] == list(AWKWARD_NAMES)
    page.get_by_role("link", name=AWKWARD_NAMES[0]).click()
    sync_api.expect(page.locator("h1")).to_have_text(AWKWARD_NAMES[0])
    assert page.title().startswith(AWKWARD_NAMES[0])


def test_the_keyboard_sorts_best_first_and_then_in_reverse(site, visit):
    page = visit(site)
    page.keyboard.press("Tab")
    assert page.locator(":focus").text_content() == "Skip to content"
    page.keyboard.press("Enter")
    for _ in range(12):
        page.keyboard.press("Tab")
        if page.locator(":focus").text_content().startswith("HD95"):
            break
    page.keyboard.press("Enter")
    rising = column_of(page, 5)
    assert rising == sorted(rising)
    page.keyboard.press("Space")
    assert column_of(page, 5) == rising[::-1]
    assert page.locator(".shown th[aria-sort=descending]").text_content().startswith("HD95")


def test_filters_combine_and_keep_the_sorting(site, visit):
    page = visit(site)
    page.get_by_role("button", name="Rank").click()
    page.get_by_label("Study").select_option(label="south")
    page.get_by_label("Lesion size").select_option(label="upper third")
    scores = pd.read_csv(site.parent / "run-03" / "scores.csv")
    cases = (scores.study == "south") & (scores.reference_ml > scores.reference_ml.quantile(2 / 3))
    shown = dict(zip(names_in(page), column_of(page, 3), strict=True))
    assert shown["$x$"] == pytest.approx(scores.dice[cases].mean())
    assert column_of(page, 1) == sorted(column_of(page, 1), reverse=True)
    assert "too few" in page.locator(".shown .note").text_content()


def test_filters_and_sorting_survive_reload_and_back(site, visit):
    page = visit(site)
    whole = names_in(page), column_of(page, 3)
    page.get_by_label("Study").select_option(label="south")
    page.get_by_role("button", name="Rank").click()
    south = names_in(page), column_of(page, 3)
    page.get_by_role("link", name="Figures").click()
    page.reload()
    assert (names_in(page), column_of(page, 3)) == south != whole
    for _ in range(3):
        page.go_back()
    sync_api.expect(page.get_by_label("Study")).to_have_value("")
    assert (names_in(page), column_of(page, 3)) == whole
    page.goto(f"{site.as_uri()}/index.html?study=gone&sort=gone")
    assert (names_in(page), column_of(page, 3)) == whole


def test_files_and_the_plot_of_cases_follow_the_filter(site, visit):
    page = visit(site, "index.html?study=study:south")
    csv, markdown, _ = (
        site / page.get_by_role("link", name=name, exact=True).get_attribute("href")
        for name in ("CSV", "Markdown", "LaTeX")
    )
    assert pd.read_csv(csv).dice.tolist() == pytest.approx(column_of(page, 3))
    assert "8 cases, south" in markdown.read_text("utf-8")
    dots = page.locator("#chosen-cases .dots").first.get_attribute("d").split("M")[1:]
    drawn = [float(dot.split()[0]) / 100 for dot in dots]
    assert (len(drawn), sum(drawn) / 8) == pytest.approx((8, column_of(page, 3)[0]), abs=1e-3)
    assert "filters do not apply" in page.locator("#rainclouds .note").inner_text()


def test_on_a_phone_no_number_is_cut_and_the_sorted_column_stays(site, visit):
    page = visit(site, "index.html?sort=hd95&order=descending", viewport=PHONE)
    page.get_by_label("Study").select_option(label="south")
    sorted_by, name = (
        page.locator(f".shown thead {each}").bounding_box() for each in ("[aria-sort]", ".name")
    )
    assert name["x"] + name["width"] - 2 <= sorted_by["x"] <= PHONE["width"] - sorted_by["width"]
    page.add_style_tag(content=".pinned { scroll-snap-type: none }")
    page.locator(".shown .scroll").evaluate("frame => { frame.scrollLeft = 85 }")
    sync_api.expect(page.locator(".shown tbody td.num").first).to_have_css("opacity", "0")


def test_tabs_switch_figures_and_every_figure_loads(site, visit):
    page = visit(site)
    page.locator("#rainclouds").get_by_role("button", name="HD95").click()
    assert page.locator("#rainclouds img:visible").get_attribute("alt") == "HD95 by entry"
    widths = page.locator("img").evaluate_all(
        """images => Promise.all(images.map(async image => {
            image.loading = "eager"; await image.decode(); return image.naturalWidth; }))"""
    )
    assert widths == [1440] * 6
    assert [path.read_bytes()[:4] for path in site.glob("figures/*.pdf")] == [b"%PDF"] * 6


def test_no_page_is_wider_than_a_phone(site, visit):
    page = visit(site, viewport=PHONE)
    long_name = next(site.glob("entries/long*")).relative_to(site).as_posix()
    for address in (*PAGES, long_name):
        page.goto(f"{site.as_uri()}/{address}")
        assert not overflows(page), address


def test_dark_mode_is_dark_and_the_table_needs_no_script(site, visit):
    page = visit(site, color_scheme="dark", java_script_enabled=False)
    sync_api.expect(page.locator("body")).to_have_css("background-color", "rgb(17, 22, 29)")
    assert len(names_in(page)) == 6
    assert not page.locator(".filters").is_visible()


def test_published_figures_stand_apart_and_are_marked(site, visit):
    page = visit(site)
    page.get_by_text("Show the published figures").click()
    assert "not comparable" in page.locator("#published caption").inner_text()
    assert "0.5672" in page.locator("#published").inner_text()
    assert "MI-UNet" not in page.locator(".board-table").inner_text()


def test_the_site_works_below_the_root_of_a_web_server(site, visit):
    handler = partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = visit(f"http://127.0.0.1:{server.server_port}/site", "cases.html")
            page.get_by_role("link", name="case-0003").click()
            sync_api.expect(page.locator("tbody tr")).to_have_count(6)
        finally:
            server.shutdown()


@pytest.mark.slow
def test_two_entries_filter_by_region(tmp_path, visit):
    rows = {name: simulated_rows(len(name), len(name), 12, ("WT", "ET")) for name in ("a", "bb")}
    for row in rows["a"][:12]:
        row.values["dice"] = 0.999
    page = visit(built(tmp_path, [write_run(tmp_path / n, n, rows[n]) for n in rows]))
    assert "The regions WT, ET are averaged" in page.locator(".lede").inner_text()
    for region, first in (("WT", "a"), ("ET", "bb")):
        page.get_by_label("Region").select_option(region)
        assert page.locator(".lede").inner_text().startswith(f"{region}: {first} ranks first")
        assert f"-{region.lower()}.png" in page.locator("#rainclouds img:visible").get_attribute(
            "src"
        )
    dice = [row.values["dice"] for row in rows["bb"] if row.region == "ET"]
    assert column_of(page, 3)[0] == pytest.approx(sum(dice) / 12)


@pytest.mark.slow
def test_forty_entries_fit_a_phone_and_sort_by_name(tmp_path, visit):
    names = [f"entry {number}" for number in range(40, 0, -1)]
    page = visit(built(tmp_path, simulated_runs(tmp_path, names)), viewport=PHONE)
    page.get_by_role("button", name="Entry").click()
    assert names_in(page) == names[::-1]
    assert not overflows(page)
