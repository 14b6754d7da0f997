"""Compile the kernels of one half of the package, so that the test workers need not each do so."""

import sys

import numpy as np
from support import inner, simple

import fewbits as fb


def warm(half):
    if half == "scalar":
        designs = [simple(0.5, horizon=3)]
        designs[0].evaluate(branches=1)
    else:
        fb.lloyd_max("normal", 2, power=3)
        designs = [
            simple(np.eye(2) / 2, send_rate=0.5),
            simple(1.3 * np.eye(2)),
            simple(policy="zoom"),
            simple(policy="table", states=4),
        ]
    for design in designs:
        design.simulate(3)
        design.encoder().encode(0 * inner(design).plant.drift)


if __name__ == "__main__":
    warm(sys.argv[1])
