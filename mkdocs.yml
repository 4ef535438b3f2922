# `make docs` builds the manual into site/, and `mkdocs serve` shows it with its search.
site_name: rmps-mpi
site_description: Quantum lattice models at fixed energy or temperature, from matrix product states
use_directory_urls: false
hooks: [docs/hooks.py]
watch: [README.md]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as on GitHub

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Recipes:
      - How to use them: recipes/index.md
      - recipes/material.md
      - recipes/frustrated.md
      - recipes/doped.md
      - recipes/window.md
      - recipes/spectrum.md
      - recipes/quench.md
      - recipes/disorder.md
      - recipes/campaign.md
  - Guides:
      - choosing.md
      - lattices.md
      - dynamics.md
      - snapshots.md
      - python.md
      - cluster.md
      - stripes.md
      - troubleshooting.md
  - Method and evidence:
      - method.md
      - method-details.md
      - validation.md
      - performance.md
      - paper.md
  - Reference:
      - job-file.md
      - commands.md
      - conventions.md
      - warnings.md
      - glossary.md
      - file-format.md
      - api.md
      - contributing.md
