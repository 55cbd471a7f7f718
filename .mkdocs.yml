site_name: jarma
site_description: ARIMA estimation with JAX
docs_dir: docs

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - The method: method.md
  - Guide:
      - Models: models.md
      - Terms and outliers: terms.md
      - Data, dates and regressors: data.md
      - Forecasting: forecasting.md
      - Batches: batches.md
      - Choosing a model: selection.md
      - Estimators: estimators.md
      - Inference: inference.md
      - Interval coverage: coverage.md
      - Other likelihoods: likelihoods.md
      - Scaling: scaling.md
      - Inside a JAX program: core.md
      - sktime and statsforecast: adapters.md
      - From R and statsmodels: translation.md
      - Troubleshooting: troubleshooting.md
  - Reference:
      - Functions: api.md
      - Results: api-results.md
      - jarma.core: api-core.md
      - The mathematics: maths.md
      - Performance: performance.md
      - Limits: limits.md
      - File format: format.md
      - Development: development.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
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
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
