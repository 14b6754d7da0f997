/* fewbits runtime, version 1: what all coders share. MIT licence.
 * C99, with no heap and no library beyond <stddef.h> and <stdint.h>. */
#ifndef FEWBITS_H
#define FEWBITS_H

#include <stddef.h>
#include <stdint.h>

#define FEWBITS_RUNTIME 1

/* In place of a symbol: there is nothing to send; the packet did not arrive. */
#define FEWBITS_SILENT (-1)
#define FEWBITS_LOST (-2)

/* The low bytes of a number, least significant first. */
static inline void fewbits_put(uint8_t *out, uint64_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8) *out++ = (uint8_t)(value & 255u);
}

static inline uint64_t fewbits_get(const uint8_t *in, unsigned bytes)
{
    uint64_t value = 0;
    while (bytes > 0) value = value << 8 | in[--bytes];
    return value;
}

#endif
