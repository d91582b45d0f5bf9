site_name: lesionbench
site_description: A benchmark and challenge harness for brain-lesion MRI segmentation
site_dir: build/manual
# So that the pages open from disk too.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, navigation.indexes, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra_css: [manual.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [tools/manual.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/scoring.md
      - how-to/probability-maps.md
      - how-to/own-data.md
      - how-to/raters.md
      - how-to/runs.md
      - how-to/own-method.md
      - how-to/evaluate.md
      - how-to/ensemble.md
      - how-to/robustness.md
      - how-to/containers.md
      - how-to/recipes.md
      - how-to/cluster.md
      - how-to/compare.md
      - how-to/nnunet.md
      - how-to/leaderboard.md
      - how-to/viewer.md
      - how-to/report.md
      - how-to/gate.md
      - how-to/notebook.md
      - how-to/training-loop.md
      - how-to/organisers.md
      - how-to/participants.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/python.md
      - reference/metrics.md
      - reference/challenge-conventions.md
      - reference/hd95.md
      - reference/mask-files.md
      - reference/public-data.md
      - reference/demo-data.md
      - reference/data-checks.md
      - reference/splits.md
      - reference/preprocessing.md
      - reference/runs.md
      - reference/containers.md
      - reference/statistics.md
      - reference/score-tables.md
      - reference/leaderboard.md
      - reference/figures.md
      - reference/speed.md
      - reference/limits.md
  # tools/manual.py adds each method's page, under its family.
  - Methods:
      - methods/index.md
      - What they share:
          - methods/shared/slice-networks.md
          - methods/shared/parcellation.md
          - methods/shared/forests.md
          - methods/shared/template-methods.md
          - methods/shared/interactive.md
  - Results: results/index.md
  - Development:
      - development/architecture.md
      - development/extending.md
