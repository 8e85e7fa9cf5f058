/*
 * The interleaver (spec, "Rows, stripes and groups"): which row of a block holds which position of
 * which codewords.
 *
 * A block is data rows followed by parity rows. A stripe has one row in each of the code's n slots,
 * so the same bit of all its rows is one codeword. The data rows of a group are dealt in turn to
 * the group's stripes, which shares a long hole out among them.
 */
#ifndef PFMT_CORE_LDPC_INTERLEAVER_H
#define PFMT_CORE_LDPC_INTERLEAVER_H

#include "core/ldpc/code.h"

#define PFMT_ROW_UNIT 32
#define PFMT_MAX_ROW_SIZE 4096
#define PFMT_ROW_CHECK_SIZE 8

/* In a data slot past the end of the data. Such a row is all zeros, and is not stored. */
#define PFMT_NO_ROW UINT64_MAX

typedef struct {
    pfmt_code code;
    uint64_t seed;
    size_t row_size;
    uint64_t data_rows;
    uint64_t parity_rows;
    uint64_t stripe_count;
    uint64_t group_count;
} pfmt_interleaver;

/* A group's rows are also numbered within it, by cell: slot * stripe_count + stripe. */
typedef struct {
    uint64_t first_stripe;
    uint64_t first_row;
    size_t stripe_count;
    size_t data_rows;
} pfmt_group;

/* The narrowest rows, of at least `minimum` bytes, that need no more stripes than the widest. */
size_t pfmt_interleaver_fit_rows(const pfmt_code *code, uint64_t data_size, size_t minimum);

pfmt_interleaver pfmt_interleaver_make(const pfmt_code *code, uint64_t data_size, size_t row_size,
                                       uint64_t seed);

pfmt_group pfmt_interleaver_group(const pfmt_interleaver *interleaver, uint64_t index);
uint64_t pfmt_interleaver_group_of_row(const pfmt_interleaver *interleaver, uint64_t data_row);

/* The number, within the block, of the row in a slot of one of the group's stripes. */
uint64_t pfmt_interleaver_row(const pfmt_interleaver *interleaver, const pfmt_group *group,
                              size_t stripe, unsigned slot);

/* Gives each slot of a stripe, numbered within the block, its position in the codewords. */
void pfmt_interleaver_shuffle(const pfmt_interleaver *interleaver, uint64_t stripe,
                              uint16_t *positions);

/* The short check of a row. It depends on the row's number, so a misplaced row fails it. */
uint64_t pfmt_interleaver_check(const pfmt_interleaver *interleaver, uint64_t row,
                                const uint8_t *bytes);

#endif
