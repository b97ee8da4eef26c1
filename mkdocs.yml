# `make site` builds the manual into site/. Any warning fails the build.
site_name: tether-sweep
site_description: The attitude stability of tethered satellites in elliptical orbit
strict: true
use_directory_urls: false  # so that the pages open from a folder, though searching needs `mkdocs serve`

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host; Pygments colours the code during the build
  navigation_depth: 3
extra_css: [site.css]

hooks: [docs/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true, pygments_style: friendly }
  - pymdownx.superfences
  - toc:
      permalink: "#"
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }  # the same anchors as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              # One entry may describe two arguments. tests/manual checks the names.
              warn_unknown_params: false
              warn_missing_types: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - "How to: study a motion":
      - guides/choosing.md
      - guides/stability.md
      - guides/attractors.md
      - guides/locate.md
      - guides/resonance.md
      - guides/floquet.md
      - guides/spatial.md
      - guides/tether.md
      - guides/equations.md
  - "How to: use the results":
      - guides/store.md
      - guides/pictures.md
      - guides/explorer.md
      - guides/figures.md
      - guides/reproducing.md
      - guides/papers.md
  - "How to: run a large sweep":
      - guides/scale.md
  - Explanation:
      - explanation/model.md
      - explanation/methods/README.md
      - explanation/methods/integrators.md
      - explanation/methods/regimes.md
      - explanation/methods/main-resonance.md
      - explanation/methods/periodic.md
      - explanation/methods/spatial.md
      - explanation/methods/units.md
      - explanation/compiler.md
      - explanation/libraries.md
      - architecture.md
  - Reference:
      - reference/scenarios.md
      - reference/analyses.md
      - reference/api.md
      - reference/store-format.md
      - benchmarks.md
      - reference/glossary.md
      - reference/bibliography.md
