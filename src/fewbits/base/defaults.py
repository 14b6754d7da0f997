"""The defaults that the library and the command line share."""

#: The error to which a cost is evaluated, as a share of it.
TOLERANCE = 0.002
#: On a live link, the steps between unasked key frames; the most between any two frames; and
#: those without a good frame after which the action is the safe one.
KEY_EVERY, HEARTBEAT, TIMEOUT = 256, 16, 50
#: The most bits of a frame that a design gives one output, and all; and the bytes of that frame.
CHANNEL_BITS, FRAME_BITS, USEFUL_PAYLOAD = 12, 30, 5
#: The speed of a serial port.
BAUD = 115_200
