#include "core/ldpc/minsum.h"

#define MAX_ITERATIONS 30

/* This many failures are enough to tell how many there will be. */
#define TELLING_FAILURES 48

static void list_edges(pfmt_minsum *work, const pfmt_code *code, const pfmt_suspect *suspects,
                       size_t count)
{
    uint16_t checks[PFMT_CODE_WEIGHT];
    uint32_t next[PFMT_CODE_MAX_CHECKS] = {0};
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(code, suspects[suspect].position, checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            next[checks[index]]++;
    }
    work->first_edge[0] = 0;
    for (size_t check = 0; check < code->check_count; check++) {
        work->first_edge[check + 1] = work->first_edge[check] + next[check];
        next[check] = work->first_edge[check];
    }
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(code, suspects[suspect].position, checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            work->variables[next[checks[index]]++] = (uint16_t)suspect;
    }
}

/* Returns a mask of the lanes in which the flips found so far do not explain the syndrome. */
static uint64_t unexplained_lanes(const pfmt_minsum *work, size_t check_count)
{
    uint64_t lanes = 0;
    for (size_t check = 0; check < check_count; check++) {
        uint64_t rest = work->syndrome[check];
        for (size_t edge = work->first_edge[check]; edge < work->first_edge[check + 1]; edge++)
            rest ^= work->flips[work->variables[edge]];
        lanes |= rest;
    }
    return lanes;
}

/* Fills work->accepted for the `pending` lanes that converge. Returns the lanes that do not. */
static uint64_t decode_batch(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                             const pfmt_suspect *suspects, size_t count, uint64_t pending)
{
    const size_t check_count = syndrome->code->check_count;
    for (size_t suspect = 0; suspect < count; suspect++)
        memset(&work->beliefs[suspect], suspects[suspect].is_erased ? 0 : PFMT_PRIOR_BELIEF,
               sizeof(pfmt_lanes));
    memset(work->messages, 0, count * PFMT_CODE_WEIGHT * sizeof(pfmt_lanes));
    memset(work->accepted, 0, count * sizeof *work->accepted);

    for (int iteration = 0; pending && iteration < MAX_ITERATIONS; iteration++) {
        for (size_t check = 0; check < check_count; check++) {
            const size_t first = work->first_edge[check];
            syndrome->kernels->update_check(
                work->beliefs, work->variables + first, work->messages + first,
                work->first_edge[check + 1] - first, work->syndrome[check]);
        }
        syndrome->kernels->hard_decide(work->flips, work->beliefs, count);
        const uint64_t converged = pending & ~unexplained_lanes(work, check_count);
        for (size_t suspect = 0; suspect < count; suspect++)
            work->accepted[suspect] |= work->flips[suspect] & converged;
        pending &= ~converged;
    }
    return pending;
}

/* Gives each of the codewords a lane. */
static void gather_syndromes(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                             const uint16_t *codewords, size_t count)
{
    for (size_t check = 0; check < syndrome->code->check_count; check++) {
        const uint8_t *row = pfmt_syndrome_row(syndrome, check);
        uint64_t lanes = 0;
        for (size_t lane = 0; lane < count; lane++)
            lanes |= (uint64_t)(row[codewords[lane] / 8] >> codewords[lane] % 8 & 1) << lane;
        work->syndrome[check] = lanes;
    }
}

static void flip_lanes(uint8_t *row, const uint16_t *codewords, uint64_t lanes)
{
    for (; lanes; lanes &= lanes - 1) {
        const unsigned codeword = codewords[__builtin_ctzll(lanes)];
        row[codeword / 8] ^= (uint8_t)(1U << codeword % 8);
    }
}

bool pfmt_minsum_correct(pfmt_minsum *work, const pfmt_syndrome *syndrome, pfmt_suspect *suspects,
                         size_t count)
{
    const size_t broken_count = pfmt_syndrome_list_broken(syndrome, work->broken);
    list_edges(work, syndrome->code, suspects, count);

    for (size_t done = 0, failures = 0; done < broken_count;) {
        const uint16_t *codewords = work->broken + done;
        const size_t lane_count = pfmt_min(PFMT_LANE_COUNT, broken_count - done);
        gather_syndromes(work, syndrome, codewords, lane_count);
        const uint64_t failed = decode_batch(work, syndrome, suspects, count,
                                             UINT64_MAX >> (PFMT_LANE_COUNT - lane_count));
        for (size_t check = 0; check < syndrome->code->check_count; check++)
            flip_lanes(pfmt_syndrome_row(syndrome, check), codewords,
                       work->syndrome[check] & ~failed);
        for (size_t suspect = 0; suspect < count; suspect++) {
            flip_lanes(suspects[suspect].bytes, codewords, work->accepted[suspect]);
            suspects[suspect].is_changed |= work->accepted[suspect] != 0;
        }
        done += lane_count;
        failures += (size_t)__builtin_popcountll(failed);
        if (failures >= TELLING_FAILURES &&
            failures * broken_count > PFMT_MAX_FAILED_CODEWORDS * done)
            return false;
    }
    return true;
}
