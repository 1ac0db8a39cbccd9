"""The HTML report.

`survey` reads a bounded part of a store, which `trends`, `grouping` and `stretches` analyse. `verdict`,
`archive` with `overlays`, `modal`, `tracks`, `examples` and `overview` make the parts of the page, and `page`
puts them together. `charts`, `archive_charts` and `modal_charts` draw.
"""
