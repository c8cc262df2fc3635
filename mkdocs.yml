# The manual's site, which `make docs` builds with Zensical.
site_name: ota-gym
site_description: When should each driver leave, and by which route, so that all arrive on time and no jam forms?
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: |
  tools/

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    primary: teal

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 2 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            line_length: 80
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Start here: index.md
  - Glossary: glossary.md
  - Measurements: measurements.md
  - Tutorials:
      - Train an agent: tutorials/rl.md
      - Plan and prove: tutorials/control.md
      - Start times for a town: tutorials/town.md
      - Bring a city: tutorials/city.md
      - Add your own parts: extending.md
  - Manual:
      - model.md
      - environment.md
      - planner.md
      - pareto.md
      - perimeter.md
      - uncertainty.md
      - sensors.md
      - rl.md
      - benchmark.md
      - pretrained.md
      - libraries.md
      - your-city.md
      - networks.md
      - trips.md
      - openstreetmap.md
      - streets.md
      - commuters.md
      - start-times.md
      - reports.md
      - street-planner.md
      - calibration.md
      - closed-loop.md
      - scenarios.md
      - command-line.md
      - sweeps.md
      - examples.md
      - development.md
  - API reference:
      - Environments: api/environments.md
      - Scenarios and imports: api/scenarios.md
      - Model and plants: api/model.md
      - Controllers: api/controllers.md
      - Planning: api/planning.md
      - Streets and itineraries: api/streets.md
      - Learning: api/learning.md
      - Episodes, runs and sweeps: api/lab.md
