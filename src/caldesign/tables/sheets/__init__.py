"""What each kind of workbook shows to its user but not to calamine, the library that reads the cells.

Calamine reports an error cell as empty and 45% as 0.45, and does not tell which rows are hidden.
"""
