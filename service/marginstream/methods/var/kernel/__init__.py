"""The VaR method compiled for 64-bit integers. A portfolio that it cannot margin exactly goes to `Method.margin`.

`tables` lays a parameter set out as the `records` that the kernel reads, and `portfolios` is the kernel's entry. For
each portfolio, `positions` adds the changes to the scenario vectors, and `groups` recomputes the groups above them.
"""
