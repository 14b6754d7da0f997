"""Seeded random loops, as the sections of a loop file."""

import numpy as np
from scipy.linalg import block_diag


def growing(rng, states, bits):
    """A matrix of real, complex and repeated poles, whose growth takes this many bits a step."""
    blocks = []
    while (left := states - sum(map(len, blocks))) > 0:
        turn = rng.uniform(0.02, 3)
        kinds = [
            [[rng.choice([-1.0, 1.0])]],
            [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]],
            [[1, rng.uniform(0.05, 1)], [0, 1]],
            np.eye(2),
        ]
        blocks.append(np.array(kinds[rng.integers(4 if left > 1 else 1)]))
    rates = np.where(rng.random(len(blocks)) < 0.6, rng.uniform(0.3, 1, len(blocks)), 0)
    rates[0] = rng.uniform(0.3, 1)
    rates *= bits / (rates @ list(map(len, blocks)))
    sizes = np.where(rates > 0, 2**rates, rng.uniform(0.1, 0.95, len(blocks)))
    mixing = np.eye(states) + 0.3 * rng.normal(size=(states, states))
    a = block_diag(*(size * block for size, block in zip(sizes, blocks, strict=True)))
    return mixing @ a @ np.linalg.inv(mixing)


def random_loop(seed):
    """An ordinary loop in any units, whose growth takes at most half of what its link is worth."""
    rng = np.random.default_rng([11, seed])

    def sometimes(chance=0.35):
        return rng.random() < chance

    states = int(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6]))
    link = {"bits": int(rng.choice([1, 2, 3, 4, 6] if states > 1 else [1, 1, 2, 2, 3]))}
    if sometimes():
        link["loss"] = float(rng.choice([0.01, 0.05, 0.1]))
    elif sometimes(0.15):
        link["trace"] = (rng.random(200) > 0.1).astype(int).tolist()
    if sometimes():
        link["send_rate"] = float(rng.choice([0.3, 0.6, 0.9]))
    if sometimes():
        link["delay"] = int(rng.integers(1, 4))
    lost = link.get("loss", 0.1 * ("trace" in link))
    worth = -np.log2(lost + (1 - lost) * 4.0 ** -link["bits"]) / 2 * link.get("send_rate", 1)
    a = growing(rng, states, rng.uniform(0.05, 0.5) * min(worth, 1.5))
    limited = sometimes()
    if limited or sometimes(0.2):  # No limited action holds an unstable plant for ever.
        a *= rng.uniform(0.8, 0.99) / np.abs(np.linalg.eigvals(a)).max()

    inputs = int(rng.integers((states + 1) // 2, states + 1))
    b, c = (np.eye(states) + 0.3 * rng.normal(size=(states, states)) for _ in range(2))
    b, std = b[:, :inputs] + 0.3 * rng.normal(size=(states, inputs)), rng.uniform(0.3, 1, states)
    ranks = [
        np.linalg.matrix_rank(a - pole * np.eye(states), 1e-6) for pole in np.linalg.eigvals(a)
    ]
    if inputs < states - min(ranks):  # Modes that are alike need an input each.
        b, inputs = np.eye(states), states
    plant = {"a": a, "b": b, "c": np.eye(states), "noise": {"cov": np.diag(std**2)}}
    cost = {"q": np.eye(states), "r": np.eye(inputs) * rng.choice([0.01, 0.1, 1])}
    if sometimes():
        plant |= {"c": c, "sensor_noise": {"std": rng.uniform(0.1, 1, states).tolist()}}
    rest = np.zeros(inputs)
    if sometimes():
        rest = rng.normal(size=inputs)
        cost["setpoint"] = (plant["c"] @ np.linalg.solve(np.eye(states) - a, b @ rest)).tolist()
    if limited:
        room = rng.uniform(1, 6, (2, inputs))
        plant |= {"u_min": (rest - room[0]).tolist(), "u_max": (rest + room[1]).tolist()}
    coder = {"adapt": True} if sometimes(0.1) else {}
    if sometimes(0.2):
        coder["integral"] = True
    if "loss" in link and sometimes(0.3):
        link["burst"] = 1.2
    if not coder.get("adapt") and link["bits"] >= states and sometimes(0.3):
        one_way = {"payload": 2, "bits": link["bits"] + 2} if sometimes(0.5) else {"flip": 1e-4}
        link |= one_way
    loop = {"plant": plant, "link": link, "cost": cost, "coder": coder}
    units = np.diag(10 ** rng.uniform(-3, 3, states))
    if "payload" in link and sometimes(0.7):
        plant["dt"] = 1000.0
        link["radio"] = str(rng.choice(["lora, sf=8", "lorawan, sf=9", "sigfox", "can", "uart"]))
    return in_coordinates(loop, units)


def framed_loop(seed):
    """A random loop on a one-way link with frames, of any size, rate and radio."""
    loop, rng = random_loop(seed), np.random.default_rng([12, seed])
    states, link = len(loop["plant"]["a"]), loop["link"]
    if "payload" not in link:
        link = {key: value for key, value in link.items() if key not in ("bits", "flip")}
        link["payload"] = int(rng.choice([1, 2, 4] if states < 3 else [2, 4]))
    coder = {"integral": True} if rng.random() < 0.2 or "integral" in loop["coder"] else {}
    return loop | {"plant": {"dt": 1.0} | loop["plant"], "link": link, "coder": coder}


def in_coordinates(loop, change):
    """The same loop, with `change @ x` for its state."""
    plant, back = loop["plant"], np.linalg.inv(change)
    cov, q = change @ plant["noise"]["cov"] @ change.T, back.T @ loop["cost"]["q"] @ back
    moved = {"a": change @ plant["a"] @ back, "b": change @ plant["b"], "c": plant["c"] @ back}
    return loop | {
        "plant": plant | moved | {"noise": {"cov": (cov + cov.T) / 2}},
        "cost": loop["cost"] | {"q": (q + q.T) / 2},
    }
