# The manual as a site with search: `mkdocs serve`, or `mkdocs build` for the folder site/. It needs the extra `docs`.
site_name: labauto
strict: true
use_directory_urls: false
hooks:
  - tools/site_hooks.py  # makes the navigation from docs/index.md

theme:
  name: material
  font: false  # the reader's own fonts, so that the site fetches nothing
  features:
    - content.code.copy
    - navigation.footer
    - search.highlight

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"`/]+'

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that a clone's viewer makes

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
