"""The figures that the paper reports for ResNet-32 on CIFAR-10, in percent."""

# The ASR of the undefended model and of ParDef, for sparse, structured and continuous changes.
UNDEFENDED = (82.28, 93.41, 20.35)
DEFENDED = {"adaptive": (40.12, 51.02, 5.42), "joint": (48.13, 60.47, 9.76)}
ABLATION = {
    ("kcr", "code", "ari"): (22.1, 18.4, 15.7),
    ("code", "ari"): (39.8, 67.6, 33.4),
    ("kcr", "ari"): (68.9, 34.1, 29.6),
    ("kcr", "code"): (41.2, 36.7, 42.3),
    ("ari",): (77.8, 74.6, 37.2),
    ("code",): (56.4, 82.7, 50.8),
    ("kcr",): (74.9, 46.7, 53.4),
}

# Corrected, detected and silent, after 50 flips.
BLOCKS = (68.1, 31.5, 0.4)
