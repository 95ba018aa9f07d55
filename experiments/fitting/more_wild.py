"""The 53 problems of Moré and Wild, "Benchmarking derivative-free optimization algorithms" (2009).

They are 22 functions, most of them from Moré, Garbow and Hillstrom (1981), in several sizes, and some
also from ten times their usual start.
"""

from functools import partial

import numpy as np


def _numbers(text):
    return np.array(text.split(), float)


BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
KOWALIK_U = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
KOWALIK_Y = _numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
MEYER = _numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
OSBORNE_1 = 1e-3 * _numbers(
    """844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522 506 490 478 467 457
    448 438 431 424 420 414 411 406"""
)
OSBORNE_2 = 1e-3 * _numbers(
    """1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 724 649 649 694 644
    624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607 653 672 708 633 668 645 632
    591 559 597 625 739 710 729 720 636 581 428 292 162 98 54"""
)


def linear_full_rank(x, m=45):
    return np.pad(x, (0, m - len(x))) - 2 * x.sum() / m - 1


def linear_rank_one(x, m=35):
    return np.arange(1, m + 1) * (np.arange(1, len(x) + 1) @ x) - 1


def linear_with_zeros(x, m=35):
    return np.append(np.arange(m - 1), 0) * (np.arange(2, len(x)) @ x[1:-1]) - 1


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def helical_valley(x):
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def powell_singular(x):
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def freudenstein_roth(x):
    a, b = x
    return np.array([a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((1 + b) * b - 14) * b])


def bard(x):
    u = np.arange(1, 16)
    return BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def kowalik_osborne(x):
    u = KOWALIK_U
    return KOWALIK_Y - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])


def meyer(x):
    return x[0] * np.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - MEYER


def watson(x):
    powers = np.vander(np.arange(1, 30) / 29, len(x), increasing=True)
    slopes = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:])
    return np.append(slopes - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])


def box_3d(x):
    t = np.arange(1, 11) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def chebyquad(x):
    integrals = [0 if i % 2 else -1 / (i * i - 1) for i in range(1, len(x) + 1)]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(0)[1:] - integrals


def brown_almost_linear(x):
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def osborne_1(x):
    t = 10 * np.arange(33)
    return OSBORNE_1 - x[0] - x[1] * np.exp(-t * x[3]) - x[2] * np.exp(-t * x[4])


def osborne_2(x):
    t = np.arange(65) / 10
    return OSBORNE_2 - x[0] * np.exp(-t * x[4]) - np.exp(-x[5:8] * (t[:, None] - x[8:]) ** 2) @ x[1:4]


def bdqrtic(x):
    sums = np.correlate(x[:-1] ** 2, [1, 2, 3, 4]) + 5 * x[-1] ** 2
    return np.append(3 - 4 * x[:-4], sums)


def cube(x):
    return np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3))


def mancino(x):
    i = np.arange(1, len(x) + 1)
    v = np.sqrt(x[:, None] ** 2 + i[:, None] / i)
    return 1400 * x + (i - 50.0) ** 3 + (v * (np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5)).sum(1)


def heart(x):
    """The moments of two dipoles, written with complex numbers."""
    strengths, places = x[0:2] + 1j * x[2:4], x[4:6] + 1j * x[6:8]
    measured = [-0.69 - 0.044j, -1.57 - 1.31j, -2.65 + 2j, -12.6 + 9.48j]
    return (strengths @ np.vander(places, 4, increasing=True) - measured).view(float)


def _table():
    """Each function with its usual start, and whether it is also begun from ten times that."""
    half = partial(np.full, fill_value=0.5)
    yield linear_full_rank, np.ones(9), True
    yield linear_rank_one, np.ones(7), True
    yield linear_with_zeros, np.ones(7), True
    yield rosenbrock, [-1.2, 1], True
    yield helical_valley, [-1, 0, 0], True
    yield powell_singular, [3, -1, 0, 1], True
    yield freudenstein_roth, [0.5, -2], True
    yield bard, [1, 1, 1], True
    yield kowalik_osborne, [0.25, 0.39, 0.415, 0.39], False
    yield meyer, [0.02, 4000, 250], False
    yield from ((watson, half(n), True) for n in (6, 9, 12))
    yield box_3d, [0, 10, 20], False
    yield jennrich_sampson, [0.3, 0.4], False
    yield brown_dennis, [25, 5, -5, -1], True
    yield from ((chebyquad, np.arange(1, n + 1) / (n + 1), False) for n in range(6, 12))
    yield brown_almost_linear, half(10), False
    yield osborne_1, [0.5, 1.5, 1, 0.01, 0.02], False
    yield osborne_2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], True
    yield from ((bdqrtic, np.ones(n), False) for n in (8, 10, 11, 12))
    yield from ((cube, half(n), False) for n in (5, 6, 8))
    yield from ((mancino, -8.710996e-4 * mancino(np.zeros(n)), n in (5, 12)) for n in (5, 8, 10, 12))
    yield heart, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5], True


PROBLEMS = {
    f"{function.__name__}-{len(start)}{'-far' * (factor > 1)}": (function, np.array(start, float), factor)
    for function, start, far in _table()
    for factor in ((1, 10) if far else (1,))
}
"""By name: the residuals, the usual start, and the factor on it."""
