"""One record for each policy: what it starts with, what it needs, and what it refuses."""

from fewbits.base.checks import shown, suggestion
from fewbits.base.errors import FewbitsError
from fewbits.coders.baselines import tuning, unlimited  # noqa: F401 - kernels' digests follow this import
from fewbits.coders.one_way import fitting
from fewbits.coders.start import greedy_start
from fewbits.coders.table import compiler
from fewbits.model import regulator
from fewbits.model.channel import Channel
from fewbits.model.features import scalar_only
from fewbits.model.options import Coder
from fewbits.model.policy import Policy

_RECORDS = (
    Policy("greedy", greedy_start, tabled=True),
    Policy("lookahead", greedy_start, scalar_only, tabled=True, looks_ahead=True),
    Policy(
        "optimal",
        greedy_start,
        regulator.obstacles,
        adapts=False,
        planned=True,
        contends=lambda loop: not any(row[0] for row in regulator.obstacles(*loop[:3])),
    ),
    Policy("table", compiler.compiled, compiler.obstacles, exact=False, compiled=True),
    Policy(
        "uniform",
        tuning.static_start,
        scalar_only,
        exact=False,
        adapts=False,
        baseline=True,
        doomed=tuning.is_outgrown,
    ),
    Policy("zoom", tuning.zooming_start, scalar_only, exact=False, adapts=False, baseline=True),
    Policy(
        "periodic",
        greedy_start,
        baseline=True,
        contends=lambda loop: loop.link.stated.send_rate is not None,
    ),
)

#: What stands for the default where nothing comes back.
ONE_WAY = Policy("greedy", fitting.fitted, fitting.obstacles, exact=False, adapts=False)

POLICIES = {policy.name: policy for policy in _RECORDS}


def policy_of(coder: Coder, link: Channel) -> Policy:
    """The record that `[coder]` chooses. A table looks ahead if its base does."""
    policy = _named("coder.policy", coder.policy, list(POLICIES))
    base = _named("coder.base", coder.base, [each.name for each in _RECORDS if each.tabled])
    if link.one_way:
        if policy is not _RECORDS[0] or coder.adapt:
            key = "coder.adapt" if coder.adapt else f'coder.policy = "{policy.name}"'
            raise FewbitsError(f"{key} needs a link with acknowledgements. Leave it out.")
        return ONE_WAY
    if policy.compiled:
        return policy._replace(looks_ahead=base.looks_ahead)
    if coder.base != Coder.base:
        raise FewbitsError('coder.base is what a table is compiled from. Set policy = "table".')
    return policy


def _named(key: str, given: object, choices: list[str]) -> Policy:
    if not isinstance(given, str) or given not in choices:
        raise FewbitsError(
            f"{key} = {shown(given)} is not a policy here. {suggestion(given, choices)}"
        )
    return POLICIES[given]
