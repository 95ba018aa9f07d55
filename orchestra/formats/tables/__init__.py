"""Tables. A table is a heading and the block of rows under it; with two readings, it is refused.

`lines` splits a line into cells, and `headings` names them. `column` finds the tables among a
simulator's other text, with `table` and `gap`. `sheets` reads a file that is one table.
"""
