"""Reading a clinic's table of goals.

`cells` opens the file, `columns` finds what each column is for, `statements` reads a cell, `units`
decides each number's unit, `lines` makes goals of one line, and `reading` goes through the table.
Every cell is either read or accounted for in a note.
"""
