site_name: lowreg4dvar
site_dir: out/site
use_directory_urls: false
strict: true
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: "*.py*"
hooks: [docs/hooks.py]
theme:
  name: readthedocs
  highlightjs: false # it would come from another host
  navigation_depth: 3
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warnings: false }
nav:
  - Home: index.md
  - Tutorials:
      - A real borehole: tutorial.md
      - Your own files: own-files.md
      - gallery.md
      - coming-from.md
  - How-to guides:
      - installation.md
      - choosing.md
      - validation.md
      - uncertainty.md
      - model-error.md
      - parameters.md
      - fields.md
      - sensors.md
      - filters.md
      - python.md
      - runs.md
      - scale.md
      - extending.md
      - contributing.md
  - How-to guides for epidemics:
      [seir.md, seir-reporting.md, seir-smooth.md, seir-forecasts.md, seir-staged.md, seir-travel.md]
  - Reference:
      [glossary.md, command-line.md, case-file.md, tables.md, meshes.md, report.md, results.md, api.md, equations.md]
  - Explanation:
      [method.md, default-errors.md, records.md, seir-method.md, architecture.md, performance.md, peers.md]
  - The papers' claims: [reproduce.md, theory-linear.md, theory-control.md, seir-study.md]
