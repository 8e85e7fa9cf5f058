/*
 * The rounds of SHA-256 on vectors, with one stream in each lane. A kernel defines
 * PFMT_SHA256_LANES, includes this file, and then defines load_block.
 */
#ifndef PFMT_CORE_HASH_ROUNDS_H
#define PFMT_CORE_HASH_ROUNDS_H

#include "core/hash/kernels.h"

typedef uint32_t lanes __attribute__((vector_size(4 * PFMT_SHA256_LANES)));

/* Sets lane l of words[i] to the i-th big-endian word at data[l] + at. */
static inline void load_block(lanes words[16], const uint8_t *const *data, size_t at);

static inline lanes rotate(lanes word, int count)
{
    return word >> count | word << (32 - count);
}

/* `words` holds the last sixteen words of the schedule. Replaces the oldest, at `index`. */
static inline void extend_schedule(lanes words[16], unsigned index)
{
    const lanes early = words[(index + 1) % 16], late = words[(index + 14) % 16];
    words[index] += (rotate(early, 7) ^ rotate(early, 18) ^ early >> 3) + words[(index + 9) % 16] +
                    (rotate(late, 17) ^ rotate(late, 19) ^ late >> 10);
}

/* The words a to h are not moved from round to round. Their names move through `state` instead. */
static inline void run_round(lanes state[8], unsigned round, lanes input)
{
    const unsigned first = 8 - round % 8;
    const lanes a = state[first % 8], b = state[(first + 1) % 8], c = state[(first + 2) % 8];
    const lanes e = state[(first + 4) % 8], f = state[(first + 5) % 8], g = state[(first + 6) % 8];
    lanes *d = &state[(first + 3) % 8], *h = &state[(first + 7) % 8];
    const lanes sum =
        *h + input + (g ^ (e & (f ^ g))) + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25));
    *d += sum;
    *h = sum + (b ^ ((a ^ b) & (b ^ c))) + (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22));
}

static inline void compress_lanes(pfmt_sha256_state *states, const uint8_t *const *data,
                                  size_t size)
{
    lanes total[8];
    for (unsigned word = 0; word < 8; word++)
        for (unsigned lane = 0; lane < PFMT_SHA256_LANES; lane++)
            total[word][lane] = states[lane].words[word];

    for (size_t at = 0; at < size; at += PFMT_SHA256_BLOCK_SIZE) {
        lanes words[16], state[8];
        load_block(words, data, at);
        for (unsigned word = 0; word < 8; word++)
            state[word] = total[word];
        /* Unrolled any further, the code would no longer fit the CPU's cache of decoded
         * instructions. */
        const uint32_t *constants = pfmt_sha256_constants;
#pragma GCC unroll 1
        for (unsigned pass = 0; pass < 3; pass++, constants += 16) {
#pragma GCC unroll 16
            for (unsigned round = 0; round < 16; round++) {
                run_round(state, round, words[round] + constants[round]);
                extend_schedule(words, round);
            }
        }
#pragma GCC unroll 16
        for (unsigned round = 0; round < 16; round++)
            run_round(state, round, words[round] + constants[round]);
        for (unsigned word = 0; word < 8; word++)
            total[word] += state[word];
    }

    for (unsigned word = 0; word < 8; word++)
        for (unsigned lane = 0; lane < PFMT_SHA256_LANES; lane++)
            states[lane].words[word] = total[word][lane];
}

#endif
