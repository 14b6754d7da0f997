"""fewbits size."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MIN_SIZED_RATE
from fewbits.cli.flags import Json, Seed, takes_a_loop
from fewbits.cli.terminal import show, status

if TYPE_CHECKING:
    from fewbits.files.loop_file import Source

_KEYS = ("bits", "levels", "payload", "send_rate")
_FIGURES = ("average_cost", "cost_error", "verdict")
_NEAR = 0.05


@takes_a_loop
def size(
    source: "Source",
    within: Annotated[
        str | None, typer.Option(help="How far above the ideal the cost may be (default: 5%).")
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(help="bits, levels, payload or send-rate (default: the last that is set)."),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Find the smallest link that keeps the cost near the ideal, or the best use of a radio."""
    share = None if within is None else _share(within)
    if by is None and "radio" in source.sections["link"]:
        _on_a_radio(source, share, seed, json)
    else:
        _by_one_key(source, by, share or _NEAR, seed, json)


def _on_a_radio(source: "Source", share: float | None, seed: int, json: bool) -> None:
    from fewbits.files import exports
    from fewbits.report import wire
    from fewbits.studies import budgeting

    with status() as say:
        design = source.design()
        tried = budgeting.uses(design, share, seed, lambda keys: say(f"Trying {keys}"))
    best = budgeting.best(tried, share)
    if not json:
        print(wire.choice(best, share), "", sep="\n")
        show([wire.row(use) for use in tried])
        return

    def entry(use: budgeting.Use) -> dict[str, Any]:
        keys = {"payload": use.design.link.keys.payload, "send_rate": use.design.link.asked}
        figures = {name: getattr(use.result, name) for name in _FIGURES}
        return keys | figures | {"wire": wire.wire_of(use.design)}

    answer = entry(best) if best else dict.fromkeys(entry(tried[0]))
    rest = {"ideal_cost": tried[0].result.ideal_cost, "within": share}
    print(exports.as_json(answer | rest | {"tried": list(map(entry, tried))}))


def _by_one_key(source: "Source", by: str | None, share: float, seed: int, json: bool) -> None:
    from fewbits.base.checks import suggestion
    from fewbits.files import exports
    from fewbits.report.words import measured
    from fewbits.studies import sizing

    link = source.sections["link"]
    usual = next((key for key in ("send_rate", "payload") if key in link), "bits")
    key = (by or usual).lower().replace("-", "_")
    if key not in _KEYS:
        raise FewbitsError(f"--by {by} is not a key to size. {suggestion(key, _KEYS)}")
    if key == "payload" or not {"bits", "levels", "payload", "radio"} & set(link):
        source = source.but({"payload" if key == "payload" else "bits": 1})
    with status() as say:
        found = sizing.size(source.design(), key, share, seed, lambda x: say(f"Trying {key} = {x}"))
    if json:
        tried = [
            {key: value} | {name: getattr(result, name) for name in _FIGURES}
            for value, result in found.tried.items()
        ]
        cost = found.tried[found.value].average_cost if found.value is not None else None
        answer = {key: found.value, "average_cost": cost, "ideal_cost": found.ideal_cost}
        print(exports.as_json(answer | {"within": share, "tried": tried}))
        return
    goal = f"the cost within {100 * share:g}% of the ideal {found.ideal_cost:.5g}"
    if found.most is not None:
        print(
            f"No value of {key} keeps {goal}, up to {found.most:g}, the most that this policy "
            'takes here. Try policy = "greedy".'
        )
    elif found.value is None:
        cure = (
            "Add bits to the packet"
            if key == "send_rate"
            else "Look to the losses, the send rate and the limits on the action"
        )
        print(f"No value of {key} keeps {goal}. {cure}.")
    elif key == "send_rate" and found.value == MIN_SIZED_RATE:
        print(f"{key} = {found.value:g} keeps {goal}. No lower rate is tried.")
    else:
        print(f"{key} = {found.value:g} is the least that keeps {goal}.")
    print()
    show(
        [
            (
                f"{key} = {value:g}",
                measured(result.average_cost, result.cost_error),
                _remark(result.average_cost, result.cost_error, found.limit, found.ideal_cost),
            )
            for value, result in found.tried.items()
        ]
    )


def _remark(cost: float, error: float, limit: float, ideal: float) -> str:
    close = ", too close to call" if abs(cost - limit) < 2 * error else ""
    return f"{100 * (cost / ideal - 1):.3g}% above the ideal{close}" if cost < float("inf") else ""


def _share(text: str) -> float:
    percent = text.strip().endswith("%")
    try:
        share = float(text.strip().removesuffix("%")) / (100 if percent else 1)
    except ValueError:
        share = 0.0
    if not 0 < share < (1e6 if percent else 1):
        raise FewbitsError(f"--within {text} is not a share. Give one such as 5% or 0.05.")
    return share
