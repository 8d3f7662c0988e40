site_name: hivest
site_description: Estimate HIV incidence from surveillance data

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
extra_css: [style.css]

hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Start here: index.md
  - Tutorials:
      - A national fit: tutorials/national.md
      - Key populations: tutorials/key-populations.md
      - A PHIA survey: tutorials/phia.md
  - Guide:
      - guide/epp.md
      - guide/csavr.md
      - guide/district.md
      - guide/recency.md
      - guide/transitions.md
      - guide/results.md
      - notices.md
  - "Reference: methods":
      - epp.md
      - age-and-sex.md
      - key-populations.md
      - csavr.md
      - district.md
      - recency.md
      - transitions.md
      - projection.md
  - "Reference: files and interfaces":
      - spectrum-files.md
      - inputs.md
      - runs.md
      - reports.md
      - serve.md
      - api.md
  - Evidence:
      - Agreement, coverage and speed: performance.md

# As warnings, these fail a strict build.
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
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source
