"""The methods of Ha 2022, which optimise the uncrowded hypervolume (UHV) of a solution set.

A *solution set* is `p` points that are scored together. As in the thesis, shapes count `N` of them.
"""
