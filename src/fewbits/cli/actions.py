"""Where `fewbits controller` puts its actions."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fewbits.deploy.live.mqtt import Mqtt


class Output:
    """Each action is a line on standard output, and a message on the topic if there is one."""

    def __init__(
        self, link: "Mqtt | None", topic: str | None, json: bool, tell: Callable[[str], None]
    ) -> None:
        self._link, self._topic, self._json, self._tell = link, topic, json, tell

    def _line(self, action: Any, status: str) -> str:
        import numpy as np

        from fewbits.files.exports import as_json

        if self._json:
            return as_json({"action": action, "status": status})
        return " ".join(map(repr, np.ravel(action).tolist()))

    def write(self, action: Any, status: str) -> None:
        """Give out a step's action."""
        line = self._line(action, status)
        print(line, flush=True)
        if self._link and self._topic:
            self._link.publish(self._topic, line)

    def write_last(self, safe_action: Any) -> None:
        """Give out the safe action, wherever that is still possible."""
        line, notice = self._line(safe_action, "stopped"), "Stopped: the action is the safe one."
        if self._link and self._topic and not self._link.deliver(self._topic, line):
            notice = "Warning: stopped, but the broker did not confirm that it has the safe action."
        with suppress(OSError):  # The reader, or the terminal, may have gone first.
            print(line, flush=True)
        with suppress(OSError):
            self._tell(notice)
