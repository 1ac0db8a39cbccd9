"""`--records`: time records as the rows of a store.

A reader of each format gives `Recording`s. `clock` puts their stamps on an even grid, and `rows` cuts them.
"""
