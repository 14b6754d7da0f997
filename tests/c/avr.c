/* Runs a design exported with the prefix `p` on the numbers of readings.h, and prints a line of
 * bytes in hexadecimal at each step: the symbol and the action, or with FRAMES the frame. Every
 * seventh symbol is lost. It builds for the host too, whose lines an AVR must match. */
#include <stdio.h>
#include <string.h>

#include "p_link.h"

#ifdef __AVR__
#include <avr/io.h>
#include <avr/sleep.h>
static void put(char letter)
{
    UCSR0B = 1 << TXEN0;
    while (!(UCSR0A & 1 << UDRE0)) continue;
    UDR0 = (uint8_t)letter;
}
#else
#define put putchar
#define memcpy_P memcpy
#endif

#ifdef P_OUTPUTS
typedef double reading;
#define GIVEN(y) &y
#define COUNTED(u) (int64_t)(*(u) * 1e6)
#else
typedef int64_t reading;
#define GIVEN(y) y
#define COUNTED(u) u
#endif

static const reading readings[] FEWBITS_IN_FLASH = {
#include "readings.h"
};

static size_t step(reading y, size_t index, uint8_t *out)
{
#ifdef FRAMES
    static p_sender sender;
    if (index == 0) p_sender_start(&sender, 77, (const uint8_t *)"key", 3);
    return p_send(&sender, GIVEN(y), out);
#else
    static p_end controller;
    int32_t symbol;
    int lost = index % 7 == 6;
#ifdef FEWBITS_ONE_WAY_H
    static p_sensor sensor;
    if (index == 0) p_sensor_start(&sensor);
    symbol = p_sense(&sensor, &y);
#else
    static p_end encoder;
    if (index == 0) p_start(&encoder);
    symbol = p_encode(&encoder, GIVEN(y));
    if (lost) p_lost(&encoder);
#endif
    if (index == 0) p_start(&controller);
    out[0] = (uint8_t)symbol;
    fewbits_put(out + 1, (uint64_t)COUNTED(p_act(&controller, lost ? FEWBITS_LOST : symbol)), 8);
    return 9;
#endif
}

int main(void)
{
#ifdef FRAMES
    static uint8_t out[P_FRAME_BYTES];
#else
    static uint8_t out[9];
#endif
    for (size_t index = 0; index < sizeof readings / sizeof *readings; index++) {
        reading y;
        memcpy_P(&y, readings + index, sizeof y);
        size_t bytes = step(y, index, out);
        put('<');
        for (size_t i = 0; i < 2 * bytes; i++) put("0123456789abcdef"[out[i / 2] >> (i % 2 ? 0 : 4) & 15]);
        put('>');
        put('\n');
    }
#ifdef __AVR__
    sleep_mode(); /* With interrupts off, this ends the simulation. */
#endif
    return 0;
}
