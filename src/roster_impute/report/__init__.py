"""Self-contained HTML pages and their figures, drawn from plain data.

`page` fills the templates, `figures` and `svg` draw, `tables` and `notebook` format. Only `figures`
and the modules that use it load matplotlib, so results import a page when they are saved.
"""
