"""The one planner of slices: it chooses the form in which the kernels apply each layer.

Costs are counted for each entry of the matrix being multiplied, in multiplications of a dense
product. They are counted and not timed, so that the choice is the same on every run and machine.
"""
