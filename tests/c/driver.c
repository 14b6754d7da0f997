/* Runs a design exported with the prefix `p`, one command a line:
 *   e Y...  encode        l  lost        a SYMBOL  act
 *   s Y...  send          b HEX  a frame back to the sender
 *   r HEX   receive       t  tick        w HEX  wrap in SLIP, and unwrap again
 *   E Y..., C Y..., S Y..., R Y...  a setpoint for the encoder, controller, sender or receiver
 *   N  restart the sender, with the same session number        M  restart the receiver
 *   g HEX AGE  receive a frame that is so many steps old
 * An argument is the key. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "p_link.h"

#ifdef P_OUTPUTS
#ifdef FEWBITS_SINGLE
typedef float number;
#else
typedef double number;
#endif
typedef const number *value;
static value read_y(void)
{
    static number y[P_OUTPUTS];
    for (int i = 0; i < P_OUTPUTS; i++) {
        double read;
        if (scanf("%lf", &read) != 1) exit(3);
        y[i] = (number)read;
    }
    return y;
}
static void print_u(value u) { for (int i = 0; i < P_INPUTS; i++) printf("%.17g ", (double)u[i]); }
#else
typedef int64_t value;
typedef char a_plain_end_fits_in_64_bytes[sizeof(p_end) <= 64 || P_FRAME_BYTES > 66 ? 1 : -1];
static value read_y(void)
{
    double y;
    if (scanf("%lf", &y) != 1) exit(3);
    return p_from_real(y);
}
static void print_u(value u) { printf("%.17g ", p_to_real(u)); }
#endif

/* In memory of its exact size, so that the sanitizer sees a read past its end. */
static uint8_t *read_frame(size_t *bytes)
{
    static char hex[20000];
    if (scanf(" x%19999[0-9a-f]", hex) != 1) hex[0] = 0;
    uint8_t *frame = malloc((*bytes = strlen(hex) / 2) + !hex[0]);
    for (size_t i = 0; i < *bytes; i++) {
        char pair[3] = {hex[2 * i], hex[2 * i + 1], 0};
        frame[i] = (uint8_t)strtol(pair, NULL, 16);
    }
    return frame;
}

static void print_frame(const uint8_t *frame, size_t bytes)
{
    printf("x");
    for (size_t i = 0; i < bytes; i++) printf("%02x", frame[i]);
}

int main(int count, char **words)
{
    static p_end encoder, controller;
    static p_sender sender;
    static p_receiver receiver;
    static uint8_t out[P_FRAME_BYTES], wrapped[2 * P_FRAME_BYTES + 2];
    const uint8_t *key = count > 1 ? (const uint8_t *)words[1] : NULL;
    size_t key_bytes = key ? strlen(words[1]) : 0, bytes = 0;
    char command;
    int symbol, age;
    uint64_t boots = 0;
    p_start(&encoder);
    p_start(&controller);
    p_sender_start(&sender, 77, key, key_bytes);
    p_receiver_start(&receiver, 99, key, key_bytes);
    while (scanf(" %c", &command) == 1) {
        uint8_t *frame = strchr("bgrw", command) ? read_frame(&bytes) : NULL;
        if (command == 'e') printf("%d", (int)p_encode(&encoder, read_y()));
        if (command == 'E' || command == 'C') p_setpoint(command == 'E' ? &encoder : &controller, read_y());
        if (command == 'S') p_sender_setpoint(&sender, read_y());
        if (command == 'R') p_receiver_setpoint(&receiver, read_y());
        if (command == 'N') p_sender_start(&sender, 77, key, key_bytes);
        if (command == 'M') p_receiver_start(&receiver, ++boots << 32, key, key_bytes);
        if (command == 'l') p_lost(&encoder);
        if (command == 'a' && scanf("%d", &symbol) == 1) print_u(p_act(&controller, symbol));
        if (command == 's') print_frame(out, p_send(&sender, read_y(), out));
#ifndef FEWBITS_ONE_WAY_H
        if (command == 'b') printf("%d", fewbits_sender_receive(&sender.link, frame, bytes));
        if (command == 'g' && scanf("%d", &age) == 1) printf("%d", p_receive(&receiver, frame, bytes));
#else
        if (command == 'g' && scanf("%d", &age) == 1) printf("%d", p_receive_aged(&receiver, frame, bytes, (uint16_t)age));
#endif
        if (command == 'r') printf("%d", p_receive(&receiver, frame, bytes));
        if (command == 't') {
            printf("%d ", p_tick(&receiver));
            print_u(p_action(&receiver.guess));
#ifdef FEWBITS_ONE_WAY_H
            print_frame(out, 0);
#else
            print_frame(out, fewbits_reply(&receiver.link, out));
#endif
        }
        if (command == 'w') {
            fewbits_slip slip = {0, 0};
            size_t length = fewbits_slip_wrap(frame, bytes, wrapped);
            for (size_t i = 0; i < length; i++) bytes = fewbits_slip_take(&slip, wrapped[i], out, sizeof out);
            print_frame(wrapped, length);
            printf(" ");
            print_frame(out, bytes);
        }
        free(frame);
        printf("\n");
        fflush(stdout);
    }
    return 0;
}
