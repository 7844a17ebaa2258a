site_name: cstl
site_description: Transfer learning for high-dimensional regression
site_dir: dist/site
use_directory_urls: false
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

nav:
  - Start: index.md
  - Reproduce the paper:
      - Tutorial: paper.md
      - How to:
          - library.md
          - gallery.md
          - rivals.md
      - Reference:
          - method.md
          - reproduction.md
          - bayesian.md
  - Run your own study:
      - Tutorials:
          - simulations.md
          - solving.md
      - How to:
          - extending.md
          - publishing.md
          - findings.md
          - studies.md
          - cluster.md
      - Reference:
          - outputs.md
          - The package sims: reference/sims.md
  - Fit your own tables:
      - Tutorials:
          - tables.md
          - survival.md
          - sites.md
      - How to:
          - families.md
          - effects.md
          - matching.md
          - schema.md
          - models.md
      - Reference:
          - command.md
          - auto.md
          - reading.md
          - results.md
          - The package cstl: reference/cstl.md
  - glossary.md
  - Development:
      - architecture.md
      - adding.md
      - contributing.md
      - performance.md

theme:
  font: false  # the site makes no outside request
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [style.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - l2m4m:LaTeX2MathMLExtension  # formulas become MathML, which needs no script
