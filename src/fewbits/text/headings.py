"""What the heading of a column says about it."""

import re

_MISSED = re.compile(
    r"\w*(lost|loss|drop|fail|error|timeout|timedout|corrupt|discard|reject|outage)\w*"
    r"|(eras|undeliver|unack|unreceiv|unsucc)\w*|miss(e[ds]|ing)?|errs?|bad|nac?ks?|nok"
)
_ARRIVED = re.compile(r"(deliver|receiv|arriv|succe)\w*|ok|good|ack(s|ed)?|rx")
_NEGATIONS = {"not", "no", "non", "free", "less", "without"}
_LEGEND = re.compile(r"\b([01])\s*[=:]\s*([a-z][a-z ]*)|([a-z][a-z ]*?)\s*=\s*([01])\b", re.I)

_COUNTER = re.compile(
    r"\b(packet|frame|seq|sequence|counter|f?cnt) ?(n[or]?|num(ber)?|id|index|count(er)?|up)?$"
)

_UNITS = {
    r"n(s|secs?)|nano\w*": 1e-9,
    r"[uμ](s|secs?)|micro\w*": 1e-6,
    r"m(s|secs?)|milli\w*": 1e-3,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"days?": 86400.0,
    r"s|se[ck]s?|seconds?": 1.0,
}

_INPUTS = {"u", "in", "input", "heater", "pwm", "duty", "command", "cmd", "setpoint"}
_OUTPUTS = {"y", "out", "output", "temp", "temperature", "measured", "measurement"}


def words(heading: str) -> list[str]:
    """Its words in lower case, however they are joined."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def names_time(heading: str) -> bool:
    """Whether it is that of a column of times."""
    return bool(re.search(r"^t$|^t[ _(\[]+\W?[mnuμ]?s|time|millis|zeit|seconds", heading.lower()))


def names_counter(heading: str) -> bool:
    """Whether it is that of a count of packets."""
    return bool(_COUNTER.search(" ".join(words(heading))))


def names_device(heading: str) -> bool:
    """Whether it is that of a column which says who sent a packet."""
    return bool(
        re.fullmatch(r"(end)?(dev|device|node)(id|eui|addr|name)?", "".join(words(heading)))
    )


def time_unit(heading: str) -> float | None:
    """The seconds in the unit that it names, if it names one."""
    found = words(re.sub(r"(?i)of[ _]?day", "", heading))
    units = (unit for form, unit in _UNITS.items() for word in found if re.fullmatch(form, word))
    return next(units, None)


def are_swapped(first: str, second: str) -> bool:
    """Whether two headings say that the output stands before the input."""
    one, two = words(first), words(second)
    if _INPUTS & set(one) - {"in"} or _OUTPUTS & set(two):
        return False
    return bool(_OUTPUTS & set(one[:1]) or _INPUTS & set(two[:1]))


def marks_of_arrival(heading: str) -> set[int]:
    """Which of 1 and 0 it says that a delivered packet has: one, neither, or if unclear both."""
    marks = _marks(_LEGEND.sub(" ", heading))
    for before, meaning, other_meaning, after in _LEGEND.findall(heading):
        digit = int(before or after)
        marks |= {digit if mark else 1 - digit for mark in _marks(meaning or other_meaning)}
    return marks


def _marks(text: str) -> set[int]:
    found = words(re.sub(r"(?i)(?<=timed)[ _-](?=out)|(?<=time)[ _-](?=out)", "", text))
    missed, arrived = (any(map(form.fullmatch, found)) for form in (_MISSED, _ARRIVED))
    negated = "yes" not in found and any(
        word in _NEGATIONS or (word.endswith(("less", "free")) and _MISSED.fullmatch(word))
        for word in found
    )
    if missed and arrived and ("/" in text or "or" in found):
        return {0, 1}
    # In "rx_timeout" and its like, the word for a loss decides.
    return {int(missed == negated)} if missed or arrived else set()
