#include "core/ldpc/minsum.h"

#define MAX_ITERATIONS 30

/* Each failed codeword leaves several rows wrong, so past this many the stripe is lost anyway. */
#define MAX_FAILED_CODEWORDS 512

#define BATCH_SIZE (PFMT_LANE_COUNT / 8)

static void list_edges(pfmt_minsum *work, const pfmt_code *code, const pfmt_suspect *suspects,
                       size_t count)
{
    uint16_t checks[PFMT_CODE_WEIGHT];
    uint16_t next[PFMT_CODE_MAX_CHECKS] = {0};
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(code, suspects[suspect].position, checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            next[checks[index]]++;
    }
    work->first_edge[0] = 0;
    for (size_t check = 0; check < code->check_count; check++) {
        work->first_edge[check + 1] = (uint16_t)(work->first_edge[check] + next[check]);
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
        memset(&work->beliefs[suspect], suspects[suspect].blank ? 0 : PFMT_PRIOR_BELIEF,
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

void pfmt_minsum_correct(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                         const pfmt_suspect *suspects, size_t count)
{
    const size_t check_count = syndrome->code->check_count;
    list_edges(work, syndrome->code, suspects, count);

    int failures = 0;
    for (size_t at = 0; at < syndrome->row_size && failures < MAX_FAILED_CODEWORDS;
         at += BATCH_SIZE) {
        uint64_t damaged = 0;
        for (size_t check = 0; check < check_count; check++) {
            work->syndrome[check] =
                pfmt_load_le(pfmt_syndrome_row(syndrome, check) + at, BATCH_SIZE);
            damaged |= work->syndrome[check];
        }
        if (!damaged)
            continue;

        const uint64_t failed = decode_batch(work, syndrome, suspects, count, damaged);
        failures += __builtin_popcountll(failed);
        for (size_t check = 0; check < check_count; check++)
            pfmt_store_le(pfmt_syndrome_row(syndrome, check) + at, BATCH_SIZE,
                          work->syndrome[check] & failed);
        for (size_t suspect = 0; suspect < count; suspect++) {
            uint8_t *bytes = suspects[suspect].bytes + at;
            if (work->accepted[suspect])
                pfmt_store_le(bytes, BATCH_SIZE,
                              pfmt_load_le(bytes, BATCH_SIZE) ^ work->accepted[suspect]);
        }
    }
}
