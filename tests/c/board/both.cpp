// Both sketches, wired together, each on its own clock. Prints the sensor's steps so far at each
// action. The argument is the length of the sensor's second.
#include <stdio.h>
#include <stdlib.h>

#include "Arduino.h"
#include "p_link.h"

uint32_t board_micros;
static long measured;

static struct Wired {
  Port *in, *out;
  void begin(long) {}
  bool available() { return in->available(); }
  uint8_t read() { return in->read(); }
  void write(const uint8_t *data, size_t count) { out->write(data, count); }
} Serial;

namespace sensor {
#include "Sensor/Sensor.ino"
}
namespace controller {
#include "Controller/Controller.ino"
}

int main(int, char **words) {
  static Port forth, back;
  double second = atof(words[1]);
  sensor::setup();
  controller::setup();
  for (double now = 300000; measured < 400; now += 10000) {
    board_micros = (uint32_t)((now - 300000) / second);
    Serial = {&back, &forth};
    sensor::loop();
    board_micros = (uint32_t)now;
    Serial = {&forth, &back};
    controller::loop();
  }
}
