"""Tables of text. `reading` has the steps: guess what the layout leaves open, and then follow it.

Lines become `runs` of rows, `guess_rows` finds their headings, and `blocks` joins them into tables of cells.
Then `guess_columns` and `guess_labels` give each column a role, and `columns` makes the responses.
"""
