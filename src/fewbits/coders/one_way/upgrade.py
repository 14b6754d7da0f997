"""Bring what an earlier release stored of a one-way link up to date. The sensor stays as it is."""

import numpy as np

from fewbits.coders.one_way.state import (
    JUDGED,
    JUDGED_LATE,
    LATE,
    MODULUS,
    NEWEST,
    Rules,
    State,
    load_count,
    started,
)
from fewbits.coders.one_way.usual import usual_of

#: A singular value below this share of the largest is rounding.
_ROUNDING = 1e-9


def with_detectable_loads(rules: Rules) -> Rules:
    """The rules without the loads that the channels cannot tell apart.

    Stored design 1 can have such loads. Their estimate is zero, but its variance grows until the
    filter breaks. All loads have the same prior, so any orthonormal basis of the others will do.
    """
    n, size, loads = rules.states, len(rules.a), load_count(rules)
    if loads <= len(rules.probes):
        return rules
    closed = rules.a[:n, :n] - rules.b[:n] @ rules.gain[:, :n]
    shown = rules.probes[:, :n] @ np.linalg.solve(np.eye(n) - closed, rules.a[:n, n : n + loads])
    _, values, basis = np.linalg.svd(shown / np.linalg.norm(shown, axis=1, keepdims=True), False)
    one = np.eye(size)
    kept = np.vstack(
        [one[:n], basis[values > _ROUNDING * values[0]] @ one[n : n + loads], one[n + loads :]]
    )
    mean, cov = rules.first[1 : size + 1], rules.first[size + 1 :].reshape(size, size)
    return rules._replace(
        a=kept @ rules.a @ kept.T,
        b=kept @ rules.b,
        drift=kept @ rules.drift,
        noise=kept @ rules.noise @ kept.T,
        first=np.concatenate([[1.0], kept @ mean, (kept @ cov @ kept.T).ravel()]),
        probes=rules.probes @ kept.T,
        gain=rules.gain @ kept.T,
    )


def upgraded(rules: Rules, old: State) -> State:
    """The state of a pickled controller, which may lack the hypotheses and the watchdog."""
    if old.usual is not None:
        return old
    new, inputs = started(rules, usual_of(rules)), rules.b.shape[1]
    new.centres[:, :inputs], new.centres[:, inputs:] = old.aims[:inputs], old.centres
    new.clock[: len(old.clock)], new.sensor_aims[:] = old.clock, old.aims
    new.clock[[MODULUS, JUDGED, JUDGED_LATE]] = rules.cells.marks, *old.clock[[NEWEST, LATE]]
    new.replica[:] = old.estimate[: rules.states]
    same = ("beliefs", "counts", "heard", "actions", "aims", "estimate")
    return new._replace(**{name: getattr(old, name) for name in same})
