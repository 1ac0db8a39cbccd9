"""The HTML report: `survey` reads a bounded part of a store, `charts` draws it and `page` words it."""
