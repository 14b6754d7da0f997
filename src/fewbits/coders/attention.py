"""Choose a vector coder that also sends the directions in which loads show.

A coder sends the errors that cost most. It may never send a mode that decays quickly, and no
observer can then learn a load on it. So such directions get a price of their own in the coder's
weight, which is raised until they show, or until the true cost of the errors is over budget.
"""

import numpy as np

from fewbits.base.arrays import Floats
from fewbits.coders.response import Measured, measured
from fewbits.coders.vector.choice import Scheme, chosen
from fewbits.model.loop import Loop
from fewbits.model.observer import Response, load_axes, lqg_cost, whitener

#: The share by which sending more directions may raise the cost.
_BUDGET = 0.04

#: What the hidden directions' errors are made to cost in turn, beside the true cost of all errors.
_PRICES = (0.25, 1.0, 4.0, 16.0)


def attentive_coder(loop: Loop) -> tuple[Scheme, Response | None]:
    """The coder that shows most loads within the budget, and its response if it holds the plant."""
    scheme = chosen(loop)
    if (best := measured(loop, *scheme)) is None:
        return scheme, None
    ahead = np.linalg.matrix_power(loop.plant.a, loop.link.delay)
    penalty = ahead.T @ loop.control.penalty[0] @ ahead
    usual = float(np.sum(penalty * best.error_cov))
    allowed = usual + _BUDGET * (lqg_cost(loop) + usual)
    # The penalty already allows for the delay, and the prices must not fade over it.
    prompt = loop._replace(link=loop.link.but(delay=0)) if loop.link.delay else loop

    weight, last = penalty, best
    for price in _PRICES:
        if not (_hidden(best) and _hidden(last) and usual):
            break
        weight = weight + price * usual * _hidden_weight(last)
        other = chosen(prompt._replace(control=loop.control._replace(penalty=weight[None])))
        found = measured(loop, *other)
        if found is None or np.sum(penalty * found.error_cov) > allowed:
            break
        if _hidden(last := found) < _hidden(best):
            scheme, best = other, found
    return scheme, best.response


def _hidden(coder: Measured) -> int:
    """The number of detectable loads that a coder does not show."""
    return len(load_axes(coder.response)[2])


def _hidden_weight(coder: Measured) -> Floats:
    """A weight of unit mean on the errors that the hidden loads cause: their matched filters."""
    white = whitener(coder.error_cov)
    axes = np.linalg.qr(white @ coder.lagging @ load_axes(coder.response)[2].T)[0]
    return np.asarray(white.T @ axes @ axes.T @ white / axes.shape[1])
