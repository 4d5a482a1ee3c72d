site_name: rbac-middleware
site_description: Role-based access control for Python web apps, from one YAML file

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from other hosts
  icon:
    logo: material/shield-key
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra:
  generator: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # the same anchors as on GitHub

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]{}"`/]+' # so that `enforce` finds `access.enforce(...)`
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {ignore_init_summary: true}

nav:
  - Start:
      - Overview: index.md
      - Flask tutorial: start/flask.md
      - FastAPI tutorial: start/fastapi.md
      - Django tutorial: start/django.md
      - start/concepts.md
  - How to:
      - how-to/existing-app.md
      - how-to/keep-your-answers.md
      - how-to/sign-in.md
      - how-to/projects-and-sharing.md
      - how-to/share-links.md
      - how-to/tenants.md
      - how-to/api-keys.md
      - how-to/buttons.md
      - how-to/why-refused.md
      - how-to/administer-roles.md
      - how-to/review-access.md
      - how-to/deploy.md
  - Reference:
      - The policy:
          - reference/role-file.md
          - reference/decision.md
          - reference/reasons.md
      - In your app:
          - reference/marks.md
          - reference/objects.md
          - reference/models.md
          - reference/related-rows.md
          - reference/writes.md
          - reference/identity.md
      - Frameworks:
          - reference/flask.md
          - reference/starlette.md
          - reference/wsgi-asgi.md
          - reference/add-ons.md
      - Django:
          - reference/django.md
          - reference/rest-framework.md
          - reference/django-admin.md
          - reference/django-mixins.md
          - reference/channels.md
      - In production:
          - reference/administration.md
          - reference/database.md
          - reference/operations.md
          - reference/monitoring.md
          - reference/reviews.md
      - Interfaces:
          - reference/python-api.md
          - The rbac command: reference/command.md
          - reference/http-api.md
  - About:
      - security.md
      - performance.md
      - five-systems.md
      - upgrading.md
      - architecture.md
