/*
 * The interleaver (spec, "Rows, stripes and groups") maps the rows of a block to codeword
 * positions.
 *
 * A block is data rows followed by parity rows. A stripe has one row in each of the code's n slots,
 * and the bits at one offset in all of its rows form one codeword. The data rows of a group go
 * round-robin to the group's stripes, which spreads a long hole over all of them.
 */
#ifndef PFMT_CORE_LDPC_INTERLEAVER_H
#define PFMT_CORE_LDPC_INTERLEAVER_H

#include "core/ldpc/code.h"

#define PFMT_ROW_UNIT 32
#define PFMT_MAX_ROW_SIZE 4096
#define PFMT_ROW_CHECKSUM_SIZE 8

/*
 * The row number of a data slot past the end of the data. The row is all zeros and is not stored.
 */
#define PFMT_NO_ROW UINT64_MAX

typedef struct {
    pfmt_code code;
    uint64_t seed;
    size_t row_size;
    uint64_t data_rows;
    uint64_t parity_rows;
    uint64_t stripe_count;
    uint64_t group_count;
    unsigned run;   /* how many consecutive data rows go to one stripe; 1 but in a seal */
    bool is_spread; /* see pfmt_interleaver_spread */
} pfmt_interleaver;

typedef struct {
    uint64_t first_stripe;
    uint64_t first_row;
    size_t stripe_count;
    size_t data_rows;
} pfmt_group;

/*
 * Returns the smallest row size, of at least `minimum` bytes, that needs no more stripes than
 * PFMT_MAX_ROW_SIZE does. The longest code may go below the minimum.
 */
size_t pfmt_interleaver_fit_rows(const pfmt_code *code, uint64_t data_size, size_t minimum);

pfmt_interleaver pfmt_interleaver_make(const pfmt_code *code, uint64_t data_size, size_t row_size,
                                       uint64_t seed);

/*
 * The interleaver of a compressed payload. One group spans all rows, so the longest hole that can
 * be repaired grows with the file. A checksum does not depend on the row's number, so a row that
 * has moved can be looked up by its checksum.
 */
pfmt_interleaver pfmt_interleaver_spread(const pfmt_code *code, uint64_t data_size, size_t row_size,
                                         uint64_t seed);

pfmt_group pfmt_interleaver_group(const pfmt_interleaver *interleaver, uint64_t index);
uint64_t pfmt_interleaver_group_of_row(const pfmt_interleaver *interleaver, uint64_t data_row);

/* Returns the number, within the block, of the row in `slot` of the group's stripe `stripe`. */
uint64_t pfmt_interleaver_row(const pfmt_interleaver *interleaver, const pfmt_group *group,
                              size_t stripe, unsigned slot);

/* The reverse, for a data row. */
typedef struct {
    size_t stripe;
    unsigned slot;
} pfmt_cell;

static inline pfmt_cell pfmt_interleaver_cell(const pfmt_interleaver *interleaver,
                                              const pfmt_group *group, uint64_t row)
{
    const uint64_t within = row - group->first_row, run = within / interleaver->run;
    return (pfmt_cell){
        run % group->stripe_count,
        (unsigned)(run / group->stripe_count * interleaver->run + within % interleaver->run)};
}

/* Sets positions[slot] to each slot's codeword position. `stripe` is numbered within the block. */
void pfmt_interleaver_shuffle(const pfmt_interleaver *interleaver, uint64_t stripe,
                              uint16_t *positions);

uint64_t pfmt_interleaver_checksum(const pfmt_interleaver *interleaver, uint64_t row,
                                   const uint8_t *bytes);

/*
 * Bit flips hit the stored checksums too, so two that differ in at most 6 bits count as equal.
 * Changing a row changes about 32 bits, so a wrong row comes this close once in 2e11 times.
 */
static inline bool pfmt_checksums_agree(uint64_t computed, uint64_t stored)
{
    return __builtin_popcountll(computed ^ stored) <= 6;
}

#endif
