site_name: bayes-penfa
site_description: Penalized factor analysis and structural equation models, with a Bayesian view
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, toc: {permalink: true}]
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Questions:
      - choosing.md
      - averaging.md
      - groups.md
      - time.md
      - moderators.md
      - exploratory.md
      - structural.md
      - ordinal.md
      - missing.md
      - surveys.md
      - bayesian.md
      - planning.md
      - reporting.md
  - Reference:
      - syntax.md
      - data.md
      - command-line.md
      - coming-from.md
      - api.md
      - upgrading.md
  - Background:
      - method.md
      - evidence.md
      - speed.md
      - architecture.md
