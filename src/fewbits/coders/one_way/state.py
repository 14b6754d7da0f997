"""What the ends of a one-way link hold: the design's numbers, and the controller's state."""

from typing import NamedTuple

import numpy as np

from fewbits.base.arrays import Floats, Ints
from fewbits.coders.one_way import mixture
from fewbits.coders.one_way.sensor import Cells
from fewbits.coders.schemes import stored_as
from fewbits.jit.marks import leaf

# The places of `State.clock`.
NOW = 0  # This step.
REDO = 1  # The first step whose belief is out of date.
NEWEST = 2  # The step of the newest measurement.
SHIFT = 3  # What takes a step to the mark of a frame that is not late; -1 until it is known.
PROPOSED = 4  # The shift of the last frame, if it did not fit; or else -1.
LATE = 5  # The lateness of the newest frame.
MODULUS = 6  # What the newest frame's count of steps is taken modulo; 0 if it had none.
QUIET = 7  # The steps since a frame was of use.
JUDGED = 8  # The step of the last frame that the hypotheses and the watchdog have seen.
JUDGED_LATE = 9  # The lateness of that frame.
SETTLED = 10  # The belief of this step was replaced, so that nothing earlier can change it.
RESTART = 11  # The sign of a sensor's restart since the judged frame: one of the four below.
AGREES = 12  # Whether the sensor is taken to have the controller's setpoint.
RIVALS = 13  # The number of hypotheses that are being weighed.
HEARING = 14  # The frames for which they are still weighed.
REDATED = 15  # Whether frames have been dated anew since the judged one.
TRACKING = 16  # Whether a frame has been judged since the start, or the last time-out.
UPSET = 17  # Whether the plant has seemed to jump since the controller's last new setpoint.
CLOCK = 18

#: The sensor's count has not jumped; has jumped by one step; by more; or is marked as just begun.
NO_SIGN, SLIPPED, JUMPED, MARKED = range(4)

#: What a step has brought, as the first entry of a row of `State.heard`.
NONE, USUAL, FINE = range(3)

# The columns of `State.rivals`. The sensor's aims and then a normal law of the state follow them.
ODDS = 0  # Beside the likeliest hypothesis.
LEAD = 1  # The steps by which frames are newer than the controller dates them.
AGE = 2  # The lateness of the step that the law is for.
TOLD = 3  # Whether the sensor has the controller's setpoint.
AIMS = 4

#: The most hypotheses: on a link with frames, and on one with bare symbols, which have no date.
MOST_RIVALS, MOST_BARE_RIVALS = 8, 3

# The places of `State.watch`. Two sums a channel follow them, for a bias of either sign.
STAGE = 0  # One of the three below.
EVIDENCE = 1  # The CUSUM of large corrections, in frames that contradict the model outright.
ERROR = 2  # A running mean of the squared error, in usual corrections.
FIRST_HARM = 3  # The harm at the first alarm.
CONTROLLED = 4  # The error that control left, as the safe action took over.
UNCONTROLLED = 5  # The error at which the safe action was found worse than control; or else 0.
SAFE_FOR = 6  # The frames since the safe action took over.
WAITED = 7  # Of those, the frames since the effect of the earlier actions has died away.
BACK_OFF = 8  # The frames to wait before control is tried again.
BIASES = 9

CALM, ALARMED, SAFE = range(3)

#: The rows of `State.work`.
PUSH, ROOM, BEFORE, AFTER = range(4)


@stored_as("one-way rules")
class Rules(NamedTuple):
    """All that the two ends hold. The state ends with any loads, and then any memory of bits."""

    cells: Cells
    a: Floats
    b: Floats
    drift: Floats
    noise: Floats
    first: Floats
    """The law at the start, as a row of a belief."""
    probes: Floats
    """From the state to each channel's value."""
    blurs: Floats
    """The variance of the sensor's noise in each channel."""
    biases: Floats
    gain: Floats
    steering: Floats
    """A row for each input's offset, and then for each channel's centre: what each output's
    setpoint adds to it, and last the rest."""
    aims: Floats
    """The offsets and the centres of the design's own setpoint."""
    lowest: Floats
    highest: Floats
    flip: float
    """The odds of any cell but the one that arrived."""
    unheard: float
    """The chance that a frame is sent and is not there in time. At 1, silence says nothing."""
    guarded: bool
    states: int
    """The number of the plant's own states."""
    delay: int
    """The age of the quickest frames."""
    window: int
    """The steps by which a frame can be later than that, and still be used."""
    allowed: int
    """The lateness, in steps, that the design allows for."""
    timeout: int
    """The default for the steps without a frame after which the action is the safe one."""


@stored_as("one-way usual")
class Usual(NamedTuple):
    """How a loop behaves while its model is right. It follows from the rules."""

    gap: float
    """The mean number of steps from one frame that arrives to the next."""
    corrections: Floats
    """The RMS change that a frame makes to the estimate of each channel's value."""
    uncertainty: Floats
    """The covariance of the state just before a frame."""
    patience: float
    """The frames that the cells may take to catch up with a kick."""
    reach: Floats
    """How far from its centre each channel's cells still tell the plant's place."""
    stable: bool
    """Whether the plant settles with no control."""
    controlled: Floats
    """From the action's offset, and last a 1, to each channel's value at rest under control."""
    uncontrolled: Floats
    """From a constant action, and last a 1, to each channel's value at rest, if it is stable."""
    wandering: float
    """The channels' mean variance with no control, in usual corrections, if it is stable."""


@stored_as("one-way state")
class State(NamedTuple):
    """A controller between two steps. Its arrays change in place, and five are rings, by step.

    The fields with defaults are missing from the pickles of an earlier release: see `upgrade.py`.
    """

    beliefs: Floats
    counts: Ints
    heard: Ints
    actions: Floats
    centres: Floats
    """The controller's aims at each step: the action's offsets, and then the channels' centres."""
    aims: Floats
    estimate: Floats
    clock: Ints
    sensor_aims: Floats = np.zeros(0)
    """The aims that the sensor had at the judged frame."""
    budget: Floats = np.zeros((0, 0))
    """A ring like `beliefs`: the frames that each of the sensor's buckets can pay for, at most."""
    rivals: Floats = np.zeros((0, 0))
    """A row for each hypothesis, the likeliest first."""
    watch: Floats = np.zeros(0)
    runs: Floats = np.zeros(0)
    """The chance of each channel's present run of outermost cells, signed by its side."""
    replica: Floats = np.zeros(0)
    """Where the actions alone would have taken a stable plant, by the model."""
    work: Floats = np.zeros((0, 0))
    """Room to work in: each row can hold a law, or a number for each channel."""
    usual: Usual = None  # type: ignore[assignment]


@leaf
def load_count(rules: Rules) -> int:
    """The number of loads, which follow the plant's states."""
    return len(rules.a) - rules.states - (2 if rules.cells.memory[1] else 0)


@leaf
def pushed(rules: Rules, state: State, step: int, push: Floats) -> None:
    """Write what a step's action and the noise's mean add to the state."""
    action = state.actions[step % len(state.actions)]
    for i in range(len(push)):
        push[i] = rules.drift[i]
        for j in range(len(action)):
            push[i] += rules.b[i, j] * action[j]


def started(rules: Rules, usual: Usual) -> State:
    """A controller before its first step. It takes the plant to have been at rest until then."""
    (size, inputs), channels, ring = rules.b.shape, len(rules.probes), rules.window + 2
    beliefs, clock = np.zeros((ring, mixture.ROOM, len(rules.first))), np.zeros(CLOCK, np.int64)
    beliefs[:, 0], longer, mean = rules.first, ring + rules.delay, rules.first[1 : size + 1]
    clock[[NOW, REDO, SHIFT, PROPOSED, AGREES]] = longer, ring, -1, -1, True
    rest = np.clip(rules.aims[:inputs] - rules.gain @ mean, rules.lowest, rules.highest)
    rivals = MOST_RIVALS if rules.window else MOST_BARE_RIVALS
    return State(
        beliefs=beliefs,
        counts=np.ones(ring, np.int64),
        heard=np.zeros((longer, channels + 1), np.int64),
        actions=np.tile(rest, (longer, 1)),
        centres=np.tile(rules.aims, (longer, 1)),
        aims=rules.aims.copy(),
        estimate=mean.copy(),
        clock=clock,
        sensor_aims=rules.aims.copy(),
        budget=np.ones((ring, len(rules.cells.buckets))),
        rivals=np.zeros((rivals, AIMS + len(rules.aims) + len(rules.first))),
        watch=np.zeros(BIASES + 2 * channels),
        runs=np.zeros(channels),
        replica=mean[: rules.states].copy(),
        work=np.zeros((4, len(rules.first) + channels)),
        usual=usual,
    )
