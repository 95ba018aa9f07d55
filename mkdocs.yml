site_name: Orchestra
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Contents: index.md
  - Tutorials:
      - tutorial.md
      - calibration.md
      - study-tutorial.md
  - Guides:
      - simulators.md
      - outputs.md
      - fitting.md
      - trade-offs.md
      - studies.md
      - solving.md
      - editing.md
      - importing.md
      - failures.md
      - unattended.md
      - batch.md
      - clusters.md
      - migrating.md
  - Reference:
      - campaign-file.md
      - commands.md
      - dashboard.md
      - results.md
      - python.md
      - optimizers.md
      - log.md
  - Background:
      - auto.md
      - benchmark.md
      - fitting-benchmark.md
      - fronts-benchmark.md
      - performance.md
      - architecture.md
      - papers/corso.md
      - papers/m-rash.md
      - papers/probability-collectives.md
      - papers/local-search.md
