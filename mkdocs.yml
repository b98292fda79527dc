site_name: dolfinx_hom
strict: true

theme:
  name: readthedocs
  highlightjs: false # Pygments colours the code, so the site loads nothing from elsewhere.
extra_css: [tables.css]
hooks: [docs/notebook_page.py]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Start:
      - installation.md
      - tutorial.md
      - notebook.md
      - mpb.md
  - Use:
      - case-file.md
      - drawn.md
      - commands.md
      - python.md
      - figures.md
      - sound.md
      - light.md
      - maxwell.md
      - elastic.md
      - fluids.md
      - waveguides.md
      - transmission.md
      - design.md
      - envelopes.md
      - samples.md
      - effective.md
      - loss.md
      - topology.md
      - clusters.md
  - Trust:
      - method.md
      - validation.md
      - performance.md
  - Code:
      - api.md
      - architecture.md

# With `strict`, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters:
              - "!^_"
              # What the computations ask of a cell. Users do not.
              - "!^(centre|differentiate|from_mass|laws|long_waves|notation|outside|remember|require_.*|tuned)$"
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false
