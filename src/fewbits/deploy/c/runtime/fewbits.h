/* fewbits runtime, version 1: what all coders share. MIT licence.
 * C99, with no heap and no library beyond <stddef.h> and <stdint.h>. */
#ifndef FEWBITS_H
#define FEWBITS_H

#include <stddef.h>
#include <stdint.h>

#define FEWBITS_RUNTIME 1

/* The sources are C, and the headers serve C++ as well. */
#ifdef __cplusplus
#define FEWBITS_BEGIN_C extern "C" {
#define FEWBITS_END_C }
#else
#define FEWBITS_BEGIN_C
#define FEWBITS_END_C
#endif

/* In place of a symbol: there is nothing to send; the packet did not arrive, or the sensor had no
 * reading to make one from. */
#define FEWBITS_SILENT (-1)
#define FEWBITS_LOST (-2)

/* Whether none of some numbers is NaN or infinite. It looks at their bits, as -ffast-math would
 * remove a comparison. Some compilers have doubles of four bytes. */
static inline int fewbits_are_finite(const double *y, size_t count)
{
    union { double real; uint64_t wide; uint32_t narrow; } word;
    for (; count > 0; count--) {
        word.real = *y++;
        if (sizeof(double) == 4 ? (word.narrow >> 23 & 0xFFu) == 0xFFu : (word.wide >> 52 & 0x7FFu) == 0x7FFu) return 0;
    }
    return 1;
}

/* The steps in a row that have brought no symbol, after one more step. */
static inline uint32_t fewbits_missed(uint32_t missed, int arrived)
{
    return arrived ? 0 : missed + (missed < UINT32_MAX);
}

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
