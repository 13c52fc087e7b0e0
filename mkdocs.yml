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
  - Starting:
      - installation.md
      - Tutorial: tutorial.md
      - own-files.md
      - Choosing: choosing.md
  - Input: [command-line.md, case-file.md, tables.md, sensors.md, meshes.md]
  - Results: [report.md, results.md, uncertainty.md, default-errors.md, validation.md, records.md, runs.md]
  - Further: [model-error.md, parameters.md, fields.md, filters.md, scale.md]
  - Python: [python.md, api.md]
  - Epidemics: [seir.md, seir-reporting.md, seir-forecasts.md, seir-method.md, seir-smooth.md, seir-staged.md, seir-travel.md]
  - Mathematics: [method.md, equations.md, reproduce.md, theory-linear.md, theory-control.md, seir-study.md]
  - Speed: [performance.md, peers.md]
  - Development: [architecture.md, contributing.md]
