# The lint of ./check, so that ruff's version is written in constraints.txt alone.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff's rules and formatting
        entry: ./check -q -e lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
