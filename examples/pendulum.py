"""Hold Gymnasium's Pendulum-v1 upright on two bits a step, with its mass 20% off."""

import math

import gymnasium
import numpy as np

import fewbits as fb

# Near the top, angle'' = 15 angle + 3 torque. The noise stands for what that leaves out.
plant = fb.Plant(
    a=[[0, 1], [15, 0]],
    b=[0, 3],
    continuous=True,
    dt=0.05,
    noise={"std": [0.001, 0.01]},
    initial={"std": 0.1},
    u_min=-2,
    u_max=2,
)
design = fb.design(plant, fb.Link(bits=2), fb.Cost(q=np.diag([1, 0.1]), r=0.001))


def largest_final_tilt(seed: int, mass: float) -> float:
    """Run one episode from a tilt of up to 0.15 rad, and return the worst of its second half."""
    world = gymnasium.make("Pendulum-v1")
    world.unwrapped.m = mass
    seen, _ = world.reset(seed=seed, options={"x_init": 0.15, "y_init": 0.1})
    encoder, controller, tilts = design.encoder(), design.controller(), []
    for _ in range(200):
        tilts.append(math.atan2(seen[1], seen[0]))
        torque = controller.act(encoder.encode([tilts[-1], seen[2]]))
        seen, *_ = world.step(torque.astype(np.float32))
    return max(map(abs, tilts[100:]))


tilt = max(largest_final_tilt(seed, mass) for seed in range(20) for mass in (0.8, 1.0, 1.2))
print(f"In 60 episodes, the pendulum ends within {tilt:.4f} rad of upright.")
