"""Tables in CSV files and workbooks, as people save them.

`sheets.read_sheet` finds the header, `sheets.read_table` gives the cells below it as text, and `numbers.NumberReader`
reads columns of them. What a column means is left to the callers.
"""
