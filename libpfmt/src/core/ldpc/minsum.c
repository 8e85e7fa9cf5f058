#include "core/ldpc/minsum.h"

#define MAX_ITERATIONS 30

/* Each failed codeword leaves several rows wrong, so past this many the stripe is lost anyway. */
#define MAX_FAILED_CODEWORDS 512

#define BATCH_SIZE (PFMT_LANE_COUNT / 8)

static void list_members(pfmt_minsum *work, const pfmt_code *code, const pfmt_suspect *suspects,
                         size_t count)
{
    uint16_t checks[PFMT_CODE_WEIGHT];
    uint16_t next[PFMT_CODE_MAX_CHECKS] = {0};
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(code, suspects[suspect].position, checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            next[checks[index]]++;
    }
    work->first_member[0] = 0;
    for (size_t check = 0; check < code->check_count; check++) {
        work->first_member[check + 1] = (uint16_t)(work->first_member[check] + next[check]);
        next[check] = work->first_member[check];
    }
    for (size_t suspect = 0; suspect < count; suspect++) {
        pfmt_code_checks(code, suspects[suspect].position, checks);
        for (unsigned index = 0; index < PFMT_CODE_WEIGHT; index++)
            work->members[next[checks[index]]++] = (uint16_t)suspect;
    }
}

/* The lanes in which the flips found so far do not explain the syndrome. */
static uint64_t unexplained_lanes(const pfmt_minsum *work, size_t check_count)
{
    uint64_t lanes = 0;
    for (size_t check = 0; check < check_count; check++) {
        uint64_t rest = work->syndrome[check];
        for (size_t edge = work->first_member[check]; edge < work->first_member[check + 1]; edge++)
            rest ^= work->flips[work->members[edge]];
        lanes |= rest;
    }
    return lanes;
}

/* Fills work->accepted for the lanes in `open` that converge, and returns those that do not. */
static uint64_t decode_batch(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                             const pfmt_suspect *suspects, size_t count, uint64_t open)
{
    const size_t check_count = syndrome->code->check_count;
    for (size_t suspect = 0; suspect < count; suspect++)
        memset(&work->beliefs[suspect], suspects[suspect].blank ? 0 : PFMT_PRIOR_BELIEF,
               sizeof(pfmt_lanes));
    memset(work->messages, 0, count * PFMT_CODE_WEIGHT * sizeof(pfmt_lanes));
    memset(work->accepted, 0, count * sizeof *work->accepted);

    for (int iteration = 0; open && iteration < MAX_ITERATIONS; iteration++) {
        for (size_t check = 0; check < check_count; check++) {
            const size_t first = work->first_member[check];
            syndrome->kernels->update_check(
                work->beliefs, work->members + first, work->messages + first,
                work->first_member[check + 1] - first, work->syndrome[check]);
        }
        syndrome->kernels->decide(work->flips, work->beliefs, count);
        const uint64_t converged = open & ~unexplained_lanes(work, check_count);
        for (size_t suspect = 0; suspect < count; suspect++)
            work->accepted[suspect] |= work->flips[suspect] & converged;
        open &= ~converged;
    }
    return open;
}

void pfmt_minsum_correct(pfmt_minsum *work, const pfmt_syndrome *syndrome,
                         const pfmt_suspect *suspects, size_t count)
{
    const size_t check_count = syndrome->code->check_count;
    list_members(work, syndrome->code, suspects, count);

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
