site_name: rerank
site_description: N-best reranking experiments for machine translation
site_dir: build/site
# Links name files, so that the built manual can be read from disk. Only search needs a server.
use_directory_urls: false

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

extra_css:
  - style.css

hooks:
  - docs/hooks.py
  - docs/reference/api/hooks.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/reference/api/hooks.py]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            heading_level: 3
            # A page lists the members that are public, inherited ones included.
            filters: ["!.*"]
            inherited_members: true
            group_by_category: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_overloads: false
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true

nav:
  - Start:
      - index.md
      - glossary.md
  - Tutorials:
      - tutorials/feature.md
      - tutorials/oracles.md
      - tutorials/team.md
      - tutorials/speech.md
      - tutorials/llm.md
  - Guides:
      - guides/your-lists.md
      - guides/experiments.md
      - guides/plugins.md
      - guides/pools.md
      - guides/expand.md
      - guides/neural.md
      - guides/learning.md
      - guides/generate.md
      - guides/training-data.md
      - guides/outside-scores.md
      - guides/syntax.md
      - guides/decoder.md
      - guides/teams.md
      - guides/suites.md
      - guides/reports.md
      - guides/cluster.md
  - Reference:
      - reference/commands.md
      - reference/experiment-file.md
      - reference/features.md
      - reference/formats.md
      - reference/metrics.md
      - reference/answers.md
      - reference/tuners.md
      - reference/plugins.md
      - reference/pretrained.md
      - reference/decoders.md
      - reference/syntax.md
      - reference/corpora.md
      - reference/citations.md
      - Python API:
          - reference/api/index.md
          - reference/api/reranker.md
          - reference/api/lists.md
          - reference/api/features.md
          - reference/api/metrics.md
          - reference/api/tuning.md
          - reference/api/experiments.md
          - reference/api/decoders.md
          - reference/api/models.md
  - Method: method.md
  - Results: results.md
  - Papers: papers.md
  - Development: development.md
