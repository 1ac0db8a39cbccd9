"""The HTML report.

`survey` reads a bounded part of a store, which `trends`, `grouping`, `stretches` and `episodes` analyse.
`verdict`, `archive` with `overlays`, `alarms`, `modal`, `tracks`, `examples` and `overview` make the parts of
the page, and `page` puts them together. `charts`, `archive_charts` and `modal_charts` draw.
"""
