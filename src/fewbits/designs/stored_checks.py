"""Check what a stored design has found: that it is within range, and that it is its loop's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fewbits.base.limits import MAX_DELAY, MAX_LEVELS
from fewbits.coders.baselines import uniform
from fewbits.coders.exact import belief
from fewbits.coders.one_way import state as one_way
from fewbits.coders.one_way.rules import MOST_WINDOW
from fewbits.coders.one_way.sensor import body_bytes
from fewbits.coders.one_way.usual import usual_of
from fewbits.coders.step import Agreement, State
from fewbits.coders.table import machine
from fewbits.coders.table.arithmetic import LIMIT
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector import turns
from fewbits.densities import panels
from fewbits.densities.noise import EXPONENTIAL
from fewbits.designs.stored_shapes import check_shapes, require
from fewbits.model.loop import Loop
from fewbits.model.regulator import CHILDREN, FIRST_CHILD, ROOT, Plan

#: Numbers that follow from the loop may differ by this share between machines and releases.
_NEAR = 1e-5


def check_start(start: Any, loop: Loop) -> None:
    """Raise `MisfitError` unless a loop's two ends can safely start with this."""
    require(type(start) is tuple and len(start) == 2, "what its ends start with is missing")
    (agreed, first), model = start, loop.assumed or loop
    kinds: tuple[type, type] = (Agreement, State)
    if loop.link.one_way:
        kinds = one_way.Rules, type(None)
    elif loop.policy.compiled:
        kinds = machine.Machine, machine.State
    require((type(agreed), type(first)) == kinds, "its coder is not the one that its loop states")
    check_shapes(start[:1] if first is None else start, loop.plant, loop.link.delay)
    if not loop.also:  # Then the plant that the ends assume has other laws at most.
        _same_plant(model.plant.a, model.plant.b, *model.plant.limits, loop)
    _same("plant.u_min or plant.u_max", model.plant.limits, loop.plant.limits)
    _CHECKS[type(agreed)](agreed, first, model)


def check_plan(plan: Plan, loop: Loop) -> None:
    """Raise `MisfitError` unless this is a tree of cells that can be followed."""
    require(type(plan) is Plan, "its plan is missing")
    check_shapes((plan,), loop.plant, 0)
    _check_nodes(plan.nodes)
    stages = (loop.cost.horizon or 1) - 1 if loop.policy.planned else 0
    require(len(plan.distortion) == stages, "its plan is not for its cost.horizon")


def _within(name: str, value: Any, lowest: Any, highest: Any) -> None:
    require((lowest <= value) & (value <= highest), f"its {name} is out of range")


def _same(key: str, found: Any, stated: Any, near: float = 0.0) -> None:
    found, stated = np.ravel(found).astype(float), np.ravel(stated).astype(float)
    near = near or _NEAR * np.abs(stated[np.isfinite(stated)]).max(initial=0)
    fits = len(found) == len(stated) and np.allclose(found, stated, rtol=0, atol=near)
    require(fits, f"its coder was made for another {key}")


def _same_plant(a: Any, b: Any, lowest: Any, highest: Any, loop: Loop) -> None:
    _same("plant.a", a, loop.plant.a)
    _same("plant.b", b, loop.plant.b)
    _same("plant.u_min", lowest, loop.plant.limits[0])
    _same("plant.u_max", highest, loop.plant.limits[1])


def _check_agreement(agreed: Agreement, first: State, loop: Loop) -> None:
    _same_plant(agreed.a, agreed.b, agreed.lowest, agreed.highest, loop)
    _same("plant.c", agreed.c, loop.plant.c)
    _same("cost.q or cost.r", agreed.gains, loop.control.gain)
    _same("cost.setpoint", agreed.offsets, loop.control.offset)
    has_both = [agreed.integral is not None, first.memory is not None]
    _same("coder.integral", has_both, [loop.coder.integral] * 2)
    if integral := agreed.integral:
        divisors = integral.leak, integral.plain, integral.reach, integral.learning
        require(min(*divisors, integral.following) > 0, "its integral action is out of range")
    _same("coder.adapt", agreed.adaptive, loop.coder.adapt)
    variances = agreed.innovation if loop.plant.scalar else agreed.innovation.diagonal(0, 1, 2)
    _within("noise", variances, -_NEAR * max(variances.max(), 0) * (not loop.plant.scalar), np.inf)
    require(first.steps == 0 and first.noise_scale > 0, "its first state is out of range")
    rules, known = agreed.rules, first.belief
    if type(rules) in _CODERS:
        kind, scalar, check = _CODERS[type(rules)]
        require(
            type(known) is kind and scalar == loop.plant.scalar, "its belief is of another coder"
        )
        check(rules, known, loop)
    require(isinstance(rules, tuple), "its coder is missing")


def _check_nodes(nodes: Any) -> None:
    first, count = nodes[:, FIRST_CHILD], nodes[:, CHILDREN]
    require(len(nodes) > ROOT, "its plan is missing")
    _within("plan", count, 0, len(nodes))
    _within("plan", first, 0, len(nodes) - count)


def _check_exact(rules: belief.Rules, known: belief.Belief, loop: Loop) -> None:
    _check_nodes(rules.plan)
    _same("plant.a", rules.a, loop.plant.a)
    _same("link.send_rate", rules.silence, 1 - (loop.link.send_rate or 1.0), _NEAR)
    _same("policy", rules.foresight, loop.foresight)
    _within("numbers for lookahead", np.array(rules.foresight[:2]), 0, np.inf)
    _within("belief", known.pending, 0, known.scale)
    _within("place in the plan", known.node, 0, len(rules.plan) - 1)
    _within("noise", rules.noise.formula, 0, EXPONENTIAL)
    _within("belief", np.array([known.scale, known.pending, rules.noise_std]), 0, belief.LARGEST)
    for density in (known.shape, rules.noise.density):
        require(
            density[:, panels.LO] < density[:, panels.HI], "a density's panels are out of order"
        )


def _check_moments(rules: vector.Rules, known: vector.Belief, loop: Loop) -> None:
    _same("link.send_rate", rules.send_rate, loop.link.send_rate or 0.0)
    require(len(rules.menu) % vector.CODEBOOKS == 0, "its list of cells is incomplete")
    _within("list of cells", rules.menu, 0, max(MAX_LEVELS + 1, len(rules.cells)))
    sizes = rules.menu[:, vector.LEVELS]
    for place, (_, start, count, skews) in enumerate(rules.menu.tolist()):
        # Only the first part of a trigger's packet has strict cells.
        opens = place < vector.CODEBOOKS or sizes[place - vector.CODEBOOKS] != sizes[place]
        unused = place % vector.CODEBOOKS == vector.STRICT and not (rules.send_rate and opens)
        _within("list of cells", start + count * skews, start + (not unused), len(rules.cells))
        silent = rules.cells[start : start + count * skews, vector.SILENT_CELL]
        _within("silent cell", silent, -1, count - 1)
        require(count >= 2, "its list of cells is out of range")
    _require_packets(sizes, loop)


def _check_turns(rules: turns.Rules, known: turns.Belief, loop: Loop) -> None:
    _same("link.send_rate", rules.send_rate, loop.link.send_rate or 0.0)
    books = turns.GRADES * turns.BLURS
    _within("list of cells", rules.menu, 0, max(MAX_LEVELS + 1, len(rules.cells)))
    _within("number of cells", rules.menu[:, turns.COUNT], 2, len(rules.cells) // books)
    _within("number of cuts", rules.menu[:, turns.HALVINGS], 0, MAX_LEVELS.bit_length())
    for column in (turns.START, turns.STRICT_START):
        ends = rules.menu[:, column] + books * rules.menu[:, turns.COUNT]
        _within("list of cells", ends, 0, len(rules.cells))
    first = 0
    while first < len(rules.pairs):
        first += 2 if rules.pairs[first, 1] else 1
    require(first == len(rules.pairs), "its last pair of modes is incomplete")
    _require_packets(rules.menu[:, turns.LEVELS], loop)


def _require_packets(sizes: Any, loop: Loop) -> None:
    schedule = loop.link.schedule
    require(np.isin(schedule[schedule > 1], sizes), "its coder was made for another link.bits")


def _check_uniform(rules: uniform.Rules, known: float, loop: Loop) -> None:
    require(known > 0, "its range is not positive")


def _check_table(table: machine.Machine, first: machine.State, loop: Loop) -> None:
    plant, entries, (rows, count, _) = loop.plant, table.entries, table.entries.shape
    triggered = loop.link.send_rate is not None
    _same("link.bits", count - 1 - triggered, loop.link.schedule[0])
    _within("next state", entries[..., [machine.NEAR, machine.FAR]], 0, rows - 1)
    _within("first state", np.array([table.flat, first.row]), 0, rows - 1)
    _within("silent cell", entries[:, -1, machine.SILENT_CELL], -1, count - 2)
    _within("table", entries, -(2**15), 2**15 - 1)
    _within("zoom", first.zoom, 0, machine.MOST_EXPONENT)
    factors = [table.a, table.gain, table.filter_gain]
    _within("factor", np.array(factors), [-(2**31), 0], [2**31, 60])
    require(table.x_unit > 0 and table.u_unit and table.per_y, "its units are out of range")
    a, gain, _ = (mantissa / 2.0 ** (16 + shift) for mantissa, shift in factors)
    _same("plant.a", a, plant.a, _NEAR * max(abs(plant.a), 1))
    _same("plant.b", table.x_unit / table.u_unit, plant.b)
    _same("cost.q or cost.r", gain, plant.b * loop.control.gain[0], _NEAR * max(abs(gain), 1))
    _same("cost.setpoint", table.x_origin, loop.control.state)
    lowest, highest = np.sort(np.clip(np.ravel(plant.limits) / table.u_unit, -LIMIT, LIMIT))
    _same("plant.u_min or plant.u_max", [table.lowest, table.highest], [lowest, highest], 2.0)
    has_both = [table.integral is not None, first.memory is not None]
    _same("coder.integral", has_both, [loop.coder.integral] * 2)
    require(
        table.integral is None or table.integral.plain > 0, "its integral action is out of range"
    )


def _check_one_way(rules: one_way.Rules, _: None, loop: Loop) -> None:
    cells, (n, m, _p), size = rules.cells, loop.plant.sizes, len(rules.a)
    fits = rules.states == n and one_way.load_count(rules) >= 0
    fits &= len(rules.first) == 1 + size + size**2 and len(rules.aims) == m + len(rules.probes)
    require(fits and len(cells.buckets) in (0, 3), "its one-way rules have the wrong shape")
    _same_plant(rules.a[:n, :n], rules.b[:n], rules.lowest, rules.highest, loop)
    _same("coder.integral", one_way.load_count(rules) > 0, loop.coder.integral)
    _within("window", rules.window, loop.link.framed, MOST_WINDOW * loop.link.framed)
    _within("allowed lateness", rules.allowed, 0, rules.window)
    _within("delay", rules.delay, 0, MAX_DELAY)
    _within("time-out", rules.timeout, 1, 2**62)
    _within("heartbeat", cells.heartbeat, 1, 2**31 - 1)
    _within("count of steps", cells.marks, 0, 15)
    _within("number of cells", cells.levels, 2, MAX_LEVELS)
    _within("number of cells", np.log2(cells.levels).sum(), 1, 31)
    _within("chance", np.array([rules.flip, rules.unheard]), 0, 1)
    _within("budget", cells.buckets, 0, 2**30)
    _within("width of cells", np.array([cells.fine, cells.bands, rules.blurs]), 0, np.inf)
    for widths in (cells.scales, cells.fine[: len(cells.fine) * cells.fine.any()]):
        require(widths > 0, "its width of cells is out of range")
    require(
        0 < cells.rate <= 1 and rules.first[0] > 0, "its send rate or first belief is out of range"
    )
    usual_of(rules)  # It raises for a gain with which the loop has no rest.
    payload = loop.link.keys.payload
    require(
        not payload or body_bytes(cells) <= payload, "its coder was made for another link.payload"
    )


_CHECKS: dict[type, Callable[[Any, Any, Loop], None]] = {
    Agreement: _check_agreement,
    machine.Machine: _check_table,
    one_way.Rules: _check_one_way,
}

#: By the class of a coder's rules: that of its belief, whether it is scalar, and its own check.
_CODERS: dict[type, tuple[type, bool, Callable[[Any, Any, Loop], None]]] = {
    belief.Rules: (belief.Belief, True, _check_exact),
    uniform.Rules: (float, True, _check_uniform),
    vector.Rules: (vector.Belief, False, _check_moments),
    turns.Rules: (turns.Belief, False, _check_turns),
}
