/* fewbits runtime, version 1: what all coders share. MIT licence.
 * C99, with no heap and no library beyond <stddef.h> and <stdint.h>, and on an AVR <avr/pgmspace.h>. */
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

/* An AVR copies constants to RAM unless they are marked, and then needs an instruction of its own
 * to read them. FEWBITS_READ gives an integer or a pointer that is FEWBITS_IN_FLASH. The qualifier
 * __flash would do both, but neither -std=c99 nor C++ has it. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define FEWBITS_IN_FLASH PROGMEM
static inline uint8_t fewbits_read_1(const void *at) { return pgm_read_byte(at); }
static inline uint16_t fewbits_read_2(const void *at) { return pgm_read_word(at); }
static inline uint32_t fewbits_read_4(const void *at) { return pgm_read_dword(at); }
static inline uint64_t fewbits_read_8(const void *at)
{
    uint64_t value;
    memcpy_P(&value, at, 8);
    return value;
}
#define FEWBITS_READ(x) \
    ((__typeof__(x))__builtin_choose_expr(sizeof(x) == 1, fewbits_read_1, \
                    __builtin_choose_expr(sizeof(x) == 2, fewbits_read_2, \
                    __builtin_choose_expr(sizeof(x) == 4, fewbits_read_4, fewbits_read_8)))(&(x)))
#else
#define FEWBITS_IN_FLASH
#define FEWBITS_READ(x) (x)
#endif

/* Arithmetic on 64 bits takes much flash on an AVR, and more still where functions are merged into
 * one with many variables. A function with this mark is not inlined there. */
#ifdef __AVR__
#define FEWBITS_ONE_COPY __attribute__((noinline))
#else
#define FEWBITS_ONE_COPY
#endif

/* In place of a symbol: there is nothing to send; the packet did not arrive, or the sensor had no
 * reading to make one from. */
#define FEWBITS_SILENT (-1)
#define FEWBITS_LOST (-2)

/* What one step shows a controller, in sixteenths of the usual innovation: the innovation, the distance
 * from the estimate to the setpoint, and what the model expects that to be under the safe action. */
typedef struct { uint32_t innovation, distance, uncontrolled; } fewbits_sight;

/* How the sensor's setpoint compares with the controller's. A limit can hide a difference. */
enum { FEWBITS_SAME_SETPOINT, FEWBITS_UNKNOWN_SETPOINT, FEWBITS_OTHER_SETPOINT };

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
