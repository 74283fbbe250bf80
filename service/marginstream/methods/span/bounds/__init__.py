"""Bounds how far SPAN is from convex, for `ParameterSet.above_corners` and `ParameterSet.above_apart`.

Scan risk, basis risk, the outright delivery charge and the short option minimum are convex, and so are sums and maxima
of convex amounts. They also never cost more together than apart. What is left to bound is what spreads do, so this
package forms the kernel's spreads once more, for all outcomes at a time. It relies on the readers' refusal of negative
rates, and says nothing of an outcome whose margin fails.
"""
