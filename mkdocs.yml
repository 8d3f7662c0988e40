site_name: hivest
site_description: Estimate HIV incidence from surveillance data

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
extra_css: [style.css]

nav:
  - Choosing a method: index.md
  - In your browser: serve.md
  - Spectrum files: spectrum-files.md
  - Inputs: inputs.md
  - Runs: runs.md
  - Reports and languages: reports.md
  - EPP-ASM: epp.md
  - Age and sex: age-and-sex.md
  - Key populations: key-populations.md
  - CSAVR: csavr.md
  - District model: district.md
  - Recent infection: recency.md
  - Transition rates: transitions.md
  - The adult projection: projection.md
  - Accuracy and speed: performance.md
  - API: api.md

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
