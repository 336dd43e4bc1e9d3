"""What calamine, which reads a workbook's values, does not tell us.

It gives an error, a formula without a result and a cell hidden by a merge as blanks, and a blank
limit means no limit. So each sheet is also surveyed, by the module for its format, for the cells
that hold something.
"""
