/* fewbits runtime: frames. MIT licence. */
#include "fewbits_link.h"

#include "fewbits_blake2s.h"

$constants

void fewbits_meet(fewbits_peer *peer, const fewbits_coder *coder, const uint8_t *key, size_t key_bytes)
{
    hash h;
    unsigned i;
    peer->coder = coder;
    peer->session = peer->nonce = 0;
    peer->keyed = key != NULL;
    begin(&h, 32, NULL);
    absorb(&h, key, key ? key_bytes : 0);
    finish(&h);
    for (i = 0; i < 8; i++) fewbits_put(peer->key + 4 * i, h.chain[i], 4);
}

uint64_t fewbits_tag(const fewbits_peer *peer, const uint8_t *body, size_t bytes, uint64_t fingerprint, unsigned length)
{
    hash h;
    uint8_t tail[8];
    begin(&h, length, peer->key);
    absorb(&h, body, bytes);
    fewbits_put(tail, fingerprint, 8);
    absorb(&h, tail, 8);
    finish(&h);
    fewbits_put(tail, (uint64_t)h.chain[1] << 32 | h.chain[0], 8);
    return fewbits_get(tail, length);
}

static unsigned tag_bytes(const fewbits_peer *peer) { return peer->keyed ? 8 : 4; }

/* What a key frame and a request state outright, and a data frame only has in its tag. */
FEWBITS_ONE_COPY static void put_context(uint8_t *out, const fewbits_peer *peer, uint64_t session, uint64_t nonce, uint64_t step)
{
    fewbits_put(out, peer->coder->fingerprint, 8);
    fewbits_put(out + 8, session, 8);
    fewbits_put(out + 16, nonce, 8);
    fewbits_put(out + 24, step, 8);
}

FEWBITS_ONE_COPY static uint64_t tag_of(const fewbits_peer *peer, const uint8_t *body, size_t bytes, uint64_t step)
{
    hash h;
    uint8_t context[32];
    begin(&h, tag_bytes(peer), peer->keyed ? peer->key : NULL);
    absorb(&h, body, bytes);
    put_context(context, peer, peer->session, peer->nonce, step);
    if (body[0] == DATA) absorb(&h, context, 32);
    finish(&h);
    return h.chain[0] | (peer->keyed ? (uint64_t)h.chain[1] << 32 : 0);
}

static size_t sealed(const fewbits_peer *peer, uint8_t *frame, size_t bytes, uint64_t step)
{
    fewbits_put(frame + bytes, tag_of(peer, frame, bytes, step), tag_bytes(peer));
    return bytes + tag_bytes(peer);
}

FEWBITS_ONE_COPY static int is_whole(const fewbits_peer *peer, const uint8_t *frame, size_t bytes, uint64_t step)
{
    size_t body = bytes - tag_bytes(peer);
    return fewbits_get(frame + body, tag_bytes(peer)) == tag_of(peer, frame, body, step);
}

static unsigned history_bytes(const fewbits_coder *coder)
{
    return ((unsigned)(coder->gap_bits + coder->symbol_bits) * coder->entries + 7) / 8;
}

void fewbits_sender_start(fewbits_sender *s, const fewbits_coder *coder, uint64_t unique, const uint8_t *key, size_t key_bytes)
{
    fewbits_meet(&s->peer, coder, key, key_bytes);
    s->peer.session = unique;
    s->steps = s->history = s->challenged = 0;
    s->key_every = KEY_EVERY;
    s->heartbeat = HEARTBEAT;
    s->gap = s->missed = s->stale = 0;
    s->owed = FIRST_KEYS;
    s->asked = 0;
}

void fewbits_break_history(fewbits_sender *s)
{
    s->history = s->gap = 0;
    s->stale = s->peer.coder->entries - 1u;
    if (s->owed == 0) s->owed = 1;
}

/* Steps 6, 8, 12, 16, 24 and so on, for a receiver that has missed the first frames. */
static int is_early_key(uint64_t step)
{
    unsigned odd = (unsigned)step;
    if (step < 2 * FIRST_KEYS || step >= KEY_EVERY) return 0;
    while (odd % 2 == 0) odd /= 2;
    return odd <= 3;
}

/* A step with no reading is a loss. No frame tells of it, as any would put off the time-out. */
static void miss(fewbits_sender *s, void *state, uint8_t *room)
{
    const fewbits_coder *coder = s->peer.coder;
    s->steps++;
    if (s->missed < TIMEOUT) {
        s->missed++;
        coder->advance(coder->design, state, FEWBITS_LOST);
    } else { /* The belief stops widening, and only its step moves on. */
        coder->save(coder->design, state, room);
        coder->load(coder->design, state, room, s->steps);
    }
    fewbits_break_history(s);
}

size_t fewbits_send(fewbits_sender *s, void *state, const void *y, uint8_t *frame)
{
    const fewbits_coder *coder = s->peer.coder;
    int32_t symbol;
    uint64_t entry;
    if (!y) {
        miss(s, state, frame);
        return 0;
    }
    s->missed = 0;
    symbol = coder->choose(coder->design, state, y);
    entry = (uint64_t)(symbol < 0 ? coder->symbols : symbol);
    coder->advance(coder->design, state, symbol);
    s->steps++;
    if (s->key_every > 0 && (s->steps % s->key_every == 0 || is_early_key(s->steps)) && s->owed == 0) s->owed = 1;
    if (symbol < 0 && s->owed == 0 && s->gap + 1 < s->heartbeat && s->gap < MOST_GAP) {
        s->gap++;
        return 0;
    }
    s->history = s->history << (coder->gap_bits + coder->symbol_bits) | (uint64_t)s->gap << coder->symbol_bits | entry;
    s->gap = 0;
    if (s->owed > 0 || s->stale > 0 || (s->steps % ALARMED_EVERY == 0 && coder->alarmed(coder->design, state))) {
        s->owed -= s->owed > 0;
        s->stale -= s->stale > 0;
        frame[0] = KEY;
        put_context(frame + 1, &s->peer, s->peer.session, s->peer.nonce, s->steps);
        coder->save(coder->design, state, frame + 33);
        return sealed(&s->peer, frame, 33 + coder->snapshot_bytes, 0);
    }
    frame[0] = DATA;
    fewbits_put(frame + 1, s->steps, 2);
    fewbits_put(frame + 3, s->history, history_bytes(coder));
    return sealed(&s->peer, frame, 3 + history_bytes(coder), s->steps);
}

int fewbits_sender_receive(fewbits_sender *s, const uint8_t *frame, size_t bytes)
{
    uint64_t step;
    if (bytes != 33 + tag_bytes(&s->peer) || frame[0] != REQUEST || !is_whole(&s->peer, frame, bytes, 0))
        return FEWBITS_DROPPED;
    if (fewbits_get(frame + 1, 8) != s->peer.coder->fingerprint) return FEWBITS_OTHER_DESIGN;
    step = fewbits_get(frame + 25, 8);
    if (s->peer.keyed && fewbits_get(frame + 9, 8) == s->peer.session && s->challenged < step && step <= s->steps) {
        s->peer.nonce = fewbits_get(frame + 17, 8);
        s->challenged = s->steps;
    }
    if (s->owed == 0) s->owed = 1;
    s->asked = 1;
    return FEWBITS_TAKEN;
}

void fewbits_receiver_start(fewbits_receiver *r, const fewbits_coder *coder, uint64_t unique, const uint8_t *key, size_t key_bytes)
{
    fewbits_meet(&r->peer, coder, key, key_bytes);
    r->confirmed = r->guessed = r->acted = r->retired = r->asker = r->asked_at = 0;
    r->offered = unique ? unique : 1;
    r->applied = 0;
    r->timeout = TIMEOUT;
    r->old_step = r->quiet = r->late = r->old_at = 0;
    r->joined = r->wanting = r->old_frames = 0;
}

/* A sum of actions, with this state's, a step later. */
FEWBITS_ONE_COPY static int64_t owing(const fewbits_coder *coder, int64_t owed, void *state)
{
    return coder->carry ? coder->carry * (owed + coder->mend(coder->design, state, 0)) : 0;
}

/* The state is that of this step now. */
FEWBITS_ONE_COPY static int confirm(fewbits_receiver *r, const void *state, void *guess, uint64_t step)
{
    size_t i;
    for (i = 0; i < r->peer.coder->state_bytes; i++) ((uint8_t *)guess)[i] = ((const uint8_t *)state)[i];
    r->confirmed = r->guessed = step;
    r->applied = 0;
    r->quiet = 0;
    r->wanting = r->old_frames = 0;
    r->late = step > r->acted ? 0 : r->late + 1;
    if (step <= r->acted && r->late < MOST_LATE && r->acted - step < MOST_LAG) return FEWBITS_TAKEN;
    r->acted = step - 1;
    r->late = 0;
    return FEWBITS_ACT_NOW;
}

/* Count a sound frame that looks old. Returns whether a sensor that has restarted must be sending them. */
FEWBITS_ONE_COPY static int has_restarted(fewbits_receiver *r, uint64_t session, uint64_t step)
{
    int needed = session != r->peer.session || step <= (uint64_t)r->quiet + MOST_LAG ? RESTART_SOON : RESTART_ANYHOW;
    if (step <= r->old_step) r->old_frames = 0;
    if ((r->old_frames == 0 || r->quiet != r->old_at) && r->old_frames < RESTART_ANYHOW) r->old_frames++;
    r->old_step = step;
    r->old_at = r->quiet;
    if (r->quiet > 0 && r->old_frames + 1 >= needed) {
        r->wanting = 1;
        r->asker = session;
        r->asked_at = step;
    }
    return r->old_frames >= needed;
}

FEWBITS_ONE_COPY static int take_key(fewbits_receiver *r, void *state, void *guess, const uint8_t *frame, size_t bytes)
{
    fewbits_peer *peer = &r->peer;
    uint64_t session = fewbits_get(frame + 9, 8), nonce = fewbits_get(frame + 17, 8), step = fewbits_get(frame + 25, 8);
    int same = r->joined && session == peer->session, known = same && nonce == peer->nonce;
    int old = same ? step <= r->confirmed : r->joined && session == r->retired;
    if (fewbits_get(frame + 1, 8) != peer->coder->fingerprint) {
        r->wanting = 1;
        return FEWBITS_OTHER_DESIGN;
    }
    /* With a key, old frames prove nothing. A restarted sensor must answer the request. */
    if (old && (known || !peer->keyed) && (!has_restarted(r, session, step) || peer->keyed)) return FEWBITS_DROPPED;
    r->wanting = 1;
    if (peer->keyed && !known && nonce != r->offered) {
        r->asker = session;
        r->asked_at = step;
        return FEWBITS_DROPPED;
    }
    if (bytes != 33 + peer->coder->snapshot_bytes + tag_bytes(peer) || step == 0 || step >> 62 ||
        !peer->coder->load(peer->coder->design, state, frame + 33, step))
        return FEWBITS_DROPPED;
    if (!same) r->retired = peer->session;
    if (old || !same) r->acted = 0;
    if (!known) r->offered = r->offered + 1 ? r->offered + 1 : 1;
    peer->session = session;
    peer->nonce = nonce;
    r->joined = 1;
    return confirm(r, state, guess, step);
}

FEWBITS_ONE_COPY static int take_data(fewbits_receiver *r, void *state, void *guess, const uint8_t *frame, size_t bytes)
{
    const fewbits_coder *coder = r->peer.coder;
    unsigned width = (unsigned)(coder->gap_bits + coder->symbol_bits), k;
    uint64_t ahead = (fewbits_get(frame + 1, 2) - r->confirmed) & 0xFFFFu, at;
    uint64_t step = r->confirmed + ahead - (ahead < 0x8000u ? 0 : 0x10000u);
    uint64_t history = fewbits_get(frame + 3, history_bytes(coder)), covered = 0;
    uint64_t gaps = ((uint64_t)1 << coder->gap_bits) - 1, symbols = ((uint64_t)1 << coder->symbol_bits) - 1;
    int64_t owed = 0;
    int result;
    if (!r->joined || !is_whole(&r->peer, frame, bytes, step)) {
        r->wanting = 1;
        return FEWBITS_DROPPED;
    }
    if (ahead == 0 || ahead >= 0x8000u) {
        has_restarted(r, r->peer.session, step);
        return FEWBITS_DROPPED;
    }
    for (k = 0; k < coder->entries && covered < ahead; k++) covered += 1 + (history >> (k * width + coder->symbol_bits) & gaps);
    if (covered < ahead) {
        r->wanting = 1;
        return FEWBITS_DROPPED;
    }
    for (at = step - covered; k-- > 0;) {
        uint64_t entry = history >> (k * width), gap = entry >> coder->symbol_bits & gaps;
        int32_t symbol = (int32_t)(entry & symbols);
        for (; gap > 0; gap--)
            if (++at > r->confirmed) coder->advance(coder->design, state, FEWBITS_SILENT);
        at++;
        coder->advance(coder->design, state, symbol < coder->symbols ? symbol : FEWBITS_SILENT);
        if (k > 0) owed = owing(coder, owed, state);
    }
    owed = r->guessed == r->acted && r->acted == step - 1 ? owed - r->applied : 0;
    result = confirm(r, state, guess, step);
    if (owed) coder->mend(coder->design, guess, owed);
    return result;
}

int fewbits_receive(fewbits_receiver *r, void *state, void *guess, const uint8_t *frame, size_t bytes)
{
    if (bytes == 3 + history_bytes(r->peer.coder) + tag_bytes(&r->peer) && frame[0] == DATA)
        return take_data(r, state, guess, frame, bytes);
    if (bytes > 33 + tag_bytes(&r->peer) && frame[0] == KEY && is_whole(&r->peer, frame, bytes, 0))
        return take_key(r, state, guess, frame, bytes);
    r->wanting = 1;
    return FEWBITS_DROPPED;
}

FEWBITS_ONE_COPY int fewbits_act(fewbits_receiver *r, void *guess)
{
    const fewbits_coder *coder = r->peer.coder;
    r->acted++;
    r->quiet = fewbits_missed(r->quiet, 0);
    if (!r->joined || r->quiet > r->timeout) return FEWBITS_TIMED_OUT;
    /* Without an event trigger, silence counts as a loss. */
    for (; r->guessed < r->acted; r->guessed++) {
        coder->advance(coder->design, guess, FEWBITS_SILENT);
        if (r->guessed - r->confirmed < coder->entries) r->applied = owing(coder, r->applied, guess);
    }
    return r->confirmed >= r->acted || coder->gap_bits ? FEWBITS_IN_STEP : FEWBITS_COASTING;
}

FEWBITS_ONE_COPY size_t fewbits_reply(fewbits_receiver *r, uint8_t *frame)
{
    if (!r->wanting) return 0;
    r->wanting = 0;
    frame[0] = REQUEST;
    put_context(frame + 1, &r->peer, r->asker, r->offered, r->asked_at);
    return sealed(&r->peer, frame, 33, 0);
}

size_t fewbits_slip_wrap(const uint8_t *frame, size_t bytes, uint8_t *out)
{
    size_t length = 0;
    out[length++] = 0xC0;
    for (; bytes > 0; bytes--, frame++) {
        if (*frame == 0xC0 || *frame == 0xDB) out[length++] = 0xDB;
        out[length++] = *frame == 0xC0 ? 0xDC : *frame == 0xDB ? 0xDD : *frame;
    }
    out[length++] = 0xC0;
    return length;
}

size_t fewbits_slip_take(fewbits_slip *slip, uint8_t byte, uint8_t *frame, size_t room)
{
    size_t length = slip->bytes;
    uint8_t escaped = slip->escaped;
    slip->escaped = byte == 0xDB;
    if (byte == 0xC0) {
        slip->bytes = 0;
        return length <= room ? length : 0;
    }
    if (byte == 0xDB) return 0;
    if (length < room) frame[length] = !escaped ? byte : byte == 0xDC ? 0xC0 : byte == 0xDD ? 0xDB : byte;
    if (length <= room) slip->bytes++;
    return 0;
}
