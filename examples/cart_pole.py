"""Balance the cart-pole on one bit a step, through a push of a hundred deviations."""

from pathlib import Path

import numpy as np

import fewbits as fb

design = fb.load(Path(__file__).with_suffix(".toml"))
result = design.evaluate()
print(f"One bit costs {result.average_cost / result.ideal_cost:.3f} times an unlimited link.")

plant, encoder, controller = design.plant, design.encoder(), design.controller()
rng, x, angles = np.random.default_rng(0), np.zeros(4), []
for step in range(1000):
    y = plant.c @ x + 0.01 * rng.normal(size=2)
    u = controller.act(encoder.encode(y))
    x = plant.a @ x + plant.b @ u + 0.01 * rng.normal(size=4)
    x[3] += 1.0 * (step == 300)
    angles.append(abs(x[2]))
print(f"Largest angle: {max(angles):.2f} rad after the push, {max(angles[-300:]):.2f} at the end.")
