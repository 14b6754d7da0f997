// Put before a sketch, this stands in for the other end and the plant. Frames come from
// script.h, one a step, and whatever the sketch gives out is printed in hexadecimal.
#include <Arduino.h>
#include <avr/sleep.h>

extern uint8_t __heap_start;
static const uint8_t UNTOUCHED = 0xA5;

static const uint8_t script[] PROGMEM = {
#include "script.h"
};

static struct {
  size_t taken;
  uint8_t shown;
  bool waiting;

  void begin(long baud) {
    Serial.begin(baud);
    for (uint8_t *at = &__heap_start; at < (uint8_t *)SP - 8; at++) *at = UNTOUCHED;
  }
  bool available() { return !waiting && taken < sizeof script; }
  uint8_t read() {
    uint8_t byte = pgm_read_byte(script + taken++);
    waiting = byte == 0xC0 && taken > 1 && pgm_read_byte(script + taken - 2) != 0xC0;
    return byte;
  }
  void line(const void *data, size_t bytes) {
    Serial.write('<');
    for (const uint8_t *at = (const uint8_t *)data; bytes-- > 0; at++) {
      Serial.print(*at >> 4, HEX);
      Serial.print(*at & 15, HEX);
    }
    Serial.println('>');
  }
  // The last line has the bytes that the stack never reached, and the milliseconds since the start.
  void write(const void *data, size_t bytes) {
    line(data, bytes);
    waiting = false;
    if (++shown < STEPS) return;
    uint16_t last[2] = {0, (uint16_t)millis()};
    while ((&__heap_start)[last[0]] == UNTOUCHED) last[0]++;
    line(last, sizeof last);
    Serial.flush();
    cli();
    sleep_mode();
  }
} bench;

#define Serial bench
