"""The figures of Ha 2022, and of its program, that the UHV experiments compare with."""

# Our runs of the authors' program on problems 0 to 3, with 10 variables, a population of 40 and
# time limits of 5 to 20 seconds: how many were solved, and the median evaluations of those.
PROGRAM_SEEDS = 5
PROGRAM = {
    "best-3": ((5, 23_706), (5, 411_300), (5, 55_593), (5, 42_300)),
    "best-1": ((5, 25_227), (3, 393_498), (3, 76_869), (5, 44_856)),
    "gomea": ((5, 114_921), (5, 784_386), (3, 147_321), (5, 114_111)),
    "adam": ((5, 3_375), (1, 242_244), (0, None), (0, None)),
}

# Table 4.4: the hypervolume on WFG1-9 after 100,000 evaluations, over 30 runs.
WFG_MEANS = {
    "gomea": (85.67, 109.22, 115.01, 108.26, 102.57, 108.81, 112.46, 109.04, 108.14),
    "gomea-lt": (85.29, 109.21, 115.20, 108.88, 102.64, 108.99, 112.70, 109.07, 107.95),
    "adam": (96.97, 106.24, 116.48, 103.34, 108.78, 113.73, 114.35, 110.38, 106.70),
    "ga-mo": (96.02, 109.20, 114.63, 106.72, 109.30, 109.43, 113.47, 109.24, 102.83),
    "best-1": (97.77, 109.87, 116.37, 108.03, 110.97, 113.70, 114.34, 110.45, 108.72),
    "best-3": (97.66, 108.07, 114.90, 108.90, 109.66, 113.51, 113.84, 109.16, 108.22),
}
WFG_DEVIATIONS = {
    "gomea": (0.29, 0.21, 0.22, 1.26, 0.66, 0.84, 0.51, 0.26, 0.53),
    "gomea-lt": (0.31, 0.26, 0.17, 0.56, 0.83, 1.11, 0.46, 0.24, 0.57),
    "adam": (0.36, 5.09, 0.00, 3.61, 1.87, 0.09, 0.04, 0.83, 1.53),
    "ga-mo": (2.35, 6.79, 0.37, 0.90, 1.97, 2.12, 0.47, 1.25, 5.15),
    "best-1": (0.22, 0.19, 0.06, 2.66, 0.94, 0.11, 0.03, 0.86, 0.67),
    "best-3": (0.22, 0.94, 0.41, 0.77, 0.59, 0.13, 0.20, 0.64, 0.54),
}

# Tables 4.2 and 4.3: the scores of eq. 4.1 on problems 1 to 3. None is a disqualification.
METRIC_SCORES = {
    "best": (9.0, 6.1, 6.1),
    "average": (9.0, 9.8, 8.6),
    "count": (8.3, 7.9, 7.1),
    "count-best": (9.2, 6.4, 6.4),
    "archive": (9.0, 7.1, 6.4),
}
DISTRIBUTION_SCORES = {
    "all": (None, None, 11.6),
    "random": (None, 13.4, 11.9),
    "best-1": (6.6, 7.1, 17.8),
    "best-3": (18.3, 6.7, 6.3),
    "best-5": (17.4, 7.7, 7.1),
    "best-2.5%": (19.7, 8.1, 6.7),
    "best-5%": (None, 8.2, 7.1),
    "best-10%": (None, 9.4, 7.2),
}
