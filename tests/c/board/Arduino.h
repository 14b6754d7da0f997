// A board with no EEPROM.h, as a SAMD is. The test sets its clock and fills its serial port.
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define constrain(x, low, high) ((x) < (low) ? (low) : (x) > (high) ? (high) : (x))

extern uint32_t board_micros;
inline uint32_t micros() { return board_micros; }

struct Port {
  uint8_t bytes[1024];
  size_t taken, given;
  void begin(long) {}
  bool available() { return taken < given; }
  uint8_t read() { return bytes[taken++ % sizeof bytes]; }
  void write(const uint8_t *data, size_t count) {
    while (count--) bytes[given++ % sizeof bytes] = *data++;
  }
};
