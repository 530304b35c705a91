"""Newton's method on a problem's terms, with exact or Gauss-Newton Hessians.

The terms' derivatives are computed on the run's device, a family at a time. The linear algebra is
sparse, which torch cannot factorise, so all else is on the host and in float64.
"""
