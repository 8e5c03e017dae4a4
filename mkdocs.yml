site_name: fastpoll
site_description: Exact waiting-time distributions for queueing networks with one cycling server
strict: true

theme:
  name: readthedocs
  highlightjs: false

extra_css:
  - style.css

nav:
  - Home: index.md
  - Installation: installation.md
  - Tutorial: tutorial.md
  - The model: model.md
  - How to:
      - Time in the system: how-to/time-in-system.md
      - Order times: how-to/order-times.md
      - Transients: how-to/transients.md
      - Polling tables: how-to/tables.md
      - Make to stock: how-to/make-to-stock.md
      - Gates: how-to/gates.md
      - Batches and orders: how-to/batches-and-orders.md
      - Rates by position: how-to/rates-by-position.md
      - Overhead: how-to/overhead.md
      - Slots: how-to/slots.md
      - Classes and priorities: how-to/classes.md
      - Permanent customers: how-to/permanent-customers.md
      - A tugger train: how-to/tugger.md
      - Maximum greens: how-to/junction.md
      - Skipping products: how-to/skipping.md
  - Model files: model-files.md
  - Results: results.md
  - Heavy and light traffic: heavy-traffic.md
  - Sweeps and clusters: sweeps.md
  - Decisions: decisions.md
  - Optimization: optimization.md
  - Simulation: simulation.md
  - Command line: command-line.md
  - Method: method.md
  - Accuracy and limits: accuracy.md
  - Performance: performance.md
  - API: api.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
