site_name: sf_estimators
site_description: Online learners that need no tuning and no feature scaling
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 2
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_source: false
nav:
  - Getting started: index.md
  - Guide:
      - tables.md
      - streams.md
      - quantiles.md
      - series.md
      - deploying.md
  - Reference:
      - reference.md
      - upgrading.md
      - how-it-works.md
      - benchmarks.md
  - Proofs:
      - guarantees.md
      - paper.md
      - reference-learners.md
      - lower-bounds.md
  - API reference:
      - api/river.md
      - api/sklearn.md
      - api/other.md
  - contributing.md
