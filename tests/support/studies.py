"""Group sizes and deviations of public studies, the control first, and of made-up ones."""

PUBLIC = {
    # Ruberg (1995), as in Table 1 of Wang and Peng
    "Ruberg": ([6] * 10, [2.6, 4.0, 3.3, 2.3, 10.5, 9.9, 14.6, 7.6, 4.5, 7.9]),
    # Westfall et al. (1999), p. 164
    "Angina": ([10] * 5, [3.1005046, 3.9999974, 2.698837, 3.2029641, 4.1019953]),
    # Bretz, Pinheiro and Branson (2005)
    "Biom": ([20] * 5, [0.51672569, 0.49028889, 0.73963938, 0.76499656, 0.94743482]),
    # The US National Toxicology Program's study of sodium dichromate
    "Creatine kinase": (
        [10] * 6,
        [74.05561, 296.31072, 73.672021, 75.810876, 72.887204, 152.16789],
    ),
    # OECD (2006), annex, p. 113
    "Trout": (
        [18, 10, 9, 10, 10, 8],
        [8.341645, 4.9689529, 7.1469427, 5.9686835, 6.3034367, 9.3360189],
    ),
    # Westfall (1997)
    "Litter": ([20, 19, 18, 17], [2.6951189, 5.0923519, 3.7625291, 5.404372]),
    # Inderjit, Streibig and Olofsdotter (2002)
    "Ryegrass": (
        [6] + [3] * 6,
        [0.41519238, 0.72369131, 0.47559509, 1.1595582, 0.16639753, 0.15017351, 0.11930353],
    ),
}
MADE_UP = {
    "SD rises 1 to 4": ([6] * 5, [1, 1.75, 2.5, 3.25, 4]),
    "SD falls 4 to 1": ([6] * 5, [4, 3.25, 2.5, 1.75, 1]),
    "Control 4, doses 1": ([6] * 5, [4, 1, 1, 1, 1]),
    "Control 1, doses 4": ([6] * 5, [1, 4, 4, 4, 4]),
}
