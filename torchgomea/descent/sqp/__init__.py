"""Sequential quadratic programming from one point, for small problems with constraints.

It is Powell's method: a damped BFGS model of the Lagrangian, and a line search on the objective
plus weighted violations (Nocedal and Wright, *Numerical Optimization*, chapter 18). It works on the
host. Slopes, moves and the Hessian are in the units of the scales, or else of the start range.
"""
