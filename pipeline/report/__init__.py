"""The HTML report.

`survey` reads a bounded part of a store, which `trends`, `grouping` and `stretches` analyse. `verdict`,
`archive` with `overlays`, `modal`, `examples` and `overview` make the parts of the page, and `page` puts them
together. `charts` and `archive_charts` draw.
"""
