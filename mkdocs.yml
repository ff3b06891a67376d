site_name: mapie_maxrank
site_description: Prediction intervals that cover several targets together, for MAPIE.
use_directory_urls: false  # so that site/index.html also opens without a server
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, examples, notebooks, mapie_maxrank]

theme:
  name: material
  font: false
  palette:
    primary: indigo
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [extra.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

not_in_nav: |
  license.md
  minimal_adapter.md
nav:
  - Home: index.md
  - User guide:
      - install.md
      - intervals.md
      - check.md
      - improve.md
      - gaps.md
      - related_rows.md
      - shortlist.md
      - forecasts.md
      - streams.md
      - boxes.md
      - serving.md
      - recipes.md
  - Notebooks:
      - notebooks/1_from_mapie_to_joint_coverage.md
      - notebooks/2_choosing_a_correction.md
      - notebooks/3_table_1_on_scpf.md
      - notebooks/4_forecast_band.md
      - notebooks/5_bounding_boxes.md
      - notebooks/6_finding_and_fixing_weak_rows.md
      - notebooks/7_targets_with_gaps.md
      - notebooks/8_a_shortlist_against_limits.md
  - Reference:
      - how_it_works.md
      - from_mapie.md
      - models.md
      - matching.md
      - mistakes.md
      - gaps_reference.md
      - forecast_tables.md
      - corrections.md
      - guarantees.md
      - forecast_method.md
      - upgrading.md
  - Benchmarks:
      - Overview: benchmarks.md
      - benchmarks/corrections.md
      - benchmarks/adaptive.md
      - benchmarks/gaps.md
      - benchmarks/resampling.md
      - benchmarks/forecasts.md
      - benchmarks/detection.md
      - benchmarks/speed.md
      - benchmarks/data.md
  - API reference:
      - Overview: api.md
      - reference/regressors.md
      - reference/corrections.md
      - reference/evaluation.md
      - reference/forecasting.md
      - reference/detection.md
      - reference/plotting.md
  - contributing.md
