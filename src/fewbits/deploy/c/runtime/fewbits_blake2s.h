/* fewbits runtime: BLAKE2s, as RFC 7693 defines it. It is part of fewbits_link.c. MIT licence. */
typedef struct { uint32_t chain[8], total; uint8_t block[64], filled; } hash;

static const uint32_t IV[8] FEWBITS_IN_FLASH = {
    0x6A09E667u, 0xBB67AE85u, 0x3C6EF372u, 0xA54FF53Au, 0x510E527Fu, 0x9B05688Cu, 0x1F83D9ABu, 0x5BE0CD19u};

static uint32_t turned(uint32_t x, unsigned bits) { return x >> bits | x << (32 - bits); }

static void compress(hash *h, int last)
{
    /* The order of the message words in each round, one hexadecimal digit each. */
    static const uint64_t orders[10] FEWBITS_IN_FLASH = {
        0x0123456789ABCDEFu, 0xEA489FD61C02B753u, 0xB8C052FDAE367194u, 0x7931DCBE265A40F8u,
        0x905724AFE1BC683Du, 0x2C6A0B834D75FE19u, 0xC51FED4A0763928Bu, 0xDB7EC13950F4862Au,
        0x6FE9B308C2D714A5u, 0xA2847615FB9E3CD0u};
    uint32_t v[16];
    unsigned i, round;
    for (i = 0; i < 16; i++) v[i] = i < 8 ? h->chain[i] : FEWBITS_READ(IV[i - 8]);
    v[12] ^= h->total;
    if (last) v[14] = ~v[14];
    for (round = 0; round < 10; round++) {
        uint64_t order = FEWBITS_READ(orders[round]);
        for (i = 0; i < 16; i++, order <<= 4) { /* Half a mix: four columns, then four diagonals. */
            unsigned column = i / 2 % 4, slant = i / 8;
            uint32_t *a = v + column, *b = v + 4 + (column + slant) % 4;
            uint32_t *c = v + 8 + (column + 2 * slant) % 4, *d = v + 12 + (column + 3 * slant) % 4;
            *a += *b + (uint32_t)fewbits_get(h->block + 4 * (order >> 60), 4);
            *d = turned(*d ^ *a, i % 2 ? 8 : 16);
            *c += *d;
            *b = turned(*b ^ *c, i % 2 ? 7 : 12);
        }
    }
    for (i = 0; i < 8; i++) h->chain[i] ^= v[i] ^ v[i + 8];
    h->filled = 0;
}

static void absorb(hash *h, const uint8_t *data, size_t bytes)
{
    for (; bytes > 0; bytes--, h->total++) {
        if (h->filled == 64) compress(h, 0);
        h->block[h->filled++] = *data++;
    }
}

static void begin(hash *h, unsigned digest_bytes, const uint8_t *key)
{
    unsigned i;
    for (i = 0; i < 8; i++) h->chain[i] = FEWBITS_READ(IV[i]);
    h->chain[0] ^= 0x01010000u | (key ? 32u << 8 : 0u) | digest_bytes;
    for (i = 0; i < 64; i++) h->block[i] = key && i < 32 ? key[i] : 0;
    h->total = h->filled = key ? 64 : 0;
}

static void finish(hash *h)
{
    while (h->filled < 64) h->block[h->filled++] = 0;
    compress(h, 1);
}
