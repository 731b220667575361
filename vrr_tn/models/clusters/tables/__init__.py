"""Tables of stars. Each reader gives a `Sheet`, which `clusters/stars.py` turns into stars.

`formats` recognises a file, and reads it with astropy where that reads it right. `text` and `latex`
read the rest. `columns` finds name, a and e and their units, and `cells` parses the numbers.
"""
