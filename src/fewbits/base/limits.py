"""Every limit on the size of a problem. Each is checked before any work starts."""

MAX_BITS = 16
MAX_LEVELS = 2**MAX_BITS

#: The bits of all the stages of a nested quantizer.
MAX_NESTED_BITS = 20

#: The highest power of the error that a quantizer can minimise.
MAX_POWER = 100.0

#: The least share of the steps that an event trigger can send on.
MIN_SEND_RATE = 1e-6

#: The lowest send rate that sizing tries.
MIN_SIZED_RATE = 1e-3

#: The branches of the tree of symbols that `evaluate` lists.
MAX_BRANCHES = 100_000

#: The longest horizon, schedule or trace.
MAX_STEPS = 1_000_000

#: The states, the inputs and the outputs of a plant, each.
MAX_STATES = 50

#: The steps of a horizon or a trace times the square of the states, for a vector plant.
MAX_MATRIX_ENTRIES = 10_000_000

MAX_DELAY = 1000

#: The bytes of a frame.
MAX_PAYLOAD = 65_535

#: The further plants of one design.
MAX_PLANTS = 16

#: The states of a table coder, and the symbols of its packets.
MIN_TABLE_STATES, MAX_TABLE_STATES, MAX_TABLE_LEVELS = 4, 256, 64

#: The letters and digits of the prefix of exported names.
MAX_PREFIX = 24

#: The steps between two frames of a live link, which six bits of a frame count.
MAX_HEARTBEAT = 64

#: The seconds of a step of a live link.
MIN_PERIOD, MAX_PERIOD = 1e-6, 1e6

#: The points of a sweep, and its processes.
MAX_POINTS, MAX_JOBS = 100_000, 4096

#: The order of a fitted model.
MAX_ORDER = 6

#: Runs times steps times states in one simulation.
MAX_SAMPLES = 100_000_000

#: No number may be larger, and no deviation smaller than its inverse, so that squares of
#: products stay within floating point.
MAX_MAGNITUDE = 1e50

#: The finest relative error that `evaluate` can be asked for.
MIN_TOLERANCE = 1e-6

MAX_SEED = 2**64 - 1

MAX_FILE_BYTES = 256 * 2**20
