"""MkDocs hooks that list the methods and the public names, so that no page keeps such a list."""

import inspect
from functools import cache
from pathlib import Path

import lesionbench
from lesionbench.baselines.registry import built_in_methods

FAMILY_TITLES = {
    "threshold": "The threshold baseline",
    "networks": "Neural networks",
    "forests": "Forests",
    "generative": "Generative and unsupervised",
    "interactive": "Interactive",
}
ANALYSES = ("histology-contrast-score", "tractography-connectome-svm")


@cache
def families():
    found = {title: [] for title in FAMILY_TITLES.values()}
    for method in built_in_methods():
        found[FAMILY_TITLES[method.__module__.split(".")[2]]].append(method)
    return found


def method_tables():
    lines = []
    for title, methods in families().items():
        lines += ["", f"## {title}", "", "| method | idea |", "|---|---|"]
        for method in methods:
            idea = " ".join(inspect.getdoc(method).split("\n\n")[0].split())
            lines.append(f"| [`{method.id}`]({method.id}.md) | {idea} |")
    return "\n".join(lines)


def public_names():
    lines = []
    for title, is_kind in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        names = (name for name in lesionbench.__all__ if is_kind(getattr(lesionbench, name)))
        lines += [f"## {title}", *(f"::: lesionbench.{name}" for name in names)]
    return "\n\n".join(lines)


def on_config(config):
    # A page that the navigation does not place goes to the end of its section.
    for title, folder in (("How to", "how-to"), ("Reference", "reference")):
        (pages,) = (item[title] for item in config.nav if title in item)
        found = sorted(
            f"{folder}/{page.name}" for page in Path(config.docs_dir, folder).glob("*.md")
        )
        pages += [page for page in found if page not in pages]
    (section,) = (item["Methods"] for item in config.nav if "Methods" in item)
    ids = {title: [method.id for method in methods] for title, methods in families().items()}
    for title, names in (ids | {"Analyses": ANALYSES}).items():
        section.append({title: [f"methods/{name}.md" for name in names]})


def on_page_markdown(markdown, **_):
    for marker, text in (("<!-- families -->", method_tables), ("<!-- api -->", public_names)):
        if marker in markdown:
            markdown = markdown.replace(marker, text())
    return markdown
