site_name: fewbits
site_dir: build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - Walk-throughs:
      - heater-lorawan.md
      - robot.md
      - arduino.md
  - Guide:
      - loop-file.md
      - command-line.md
      - ends.md
      - policies.md
      - plants.md
      - wrong-models.md
      - logs.md
      - devices.md
      - one-way.md
      - Upsets on a one-way link: one-way-upsets.md
      - radios.md
      - live-link.md
      - mqtt.md
      - quantizers.md
  - Reference:
      - api.md
      - paper.md
      - algorithms.md
      - numerics.md
      - benchmarks.md
      - limits.md
      - architecture.md
markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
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
            members_order: source
            filters: ["!^_"]
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
