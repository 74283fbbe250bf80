"""The SPAN method, compiled. It allocates nothing, and works only in the arrays that it is given.

`portfolios` is the entry. For each portfolio, `positions` adds the positions into cells, `groups` gathers the cells by
combined commodity, `intra` and `inter` form the spreads, `scanning` finds the scan risk, and `requirement` adds it up.
"""
