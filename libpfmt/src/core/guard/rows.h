/*
 * The guarded regions, laid end to end and cut into rows, with each row's check and the parity
 * rows. Rows are numbered as in a block of the interleaver: the data rows first, and then the
 * parity.
 */
#ifndef PFMT_CORE_GUARD_ROWS_H
#define PFMT_CORE_GUARD_ROWS_H

#include "core/guard/kernels.h"
#include "core/ldpc/interleaver.h"

typedef struct {
    uint8_t *bytes;
    pfmt_extent extent; /* its place among all the guarded bytes */
} pfmt_region;

/* A zeroed pfmt_rows is empty. */
typedef struct {
    pfmt_region *regions;
    size_t region_count;
    uint64_t size;
    pfmt_interleaver interleaver;
    pfmt_row_hash *hash;
    uint8_t secret[PFMT_GUARD_SECRET_SIZE];
    uint64_t *checks[2]; /* two copies, so that damage to one is told from damage to a row */
    uint8_t *parity;
} pfmt_rows;

void pfmt_rows_release(pfmt_rows *rows);

PFMT_MUST_CHECK pfmt_status pfmt_rows_add(pfmt_rows *rows, void *bytes, size_t size,
                                          pfmt_error *error);

/* Draws a new secret, and allocates the checks and the parity for the present regions. */
PFMT_MUST_CHECK pfmt_status pfmt_rows_lay_out(pfmt_rows *rows, pfmt_cpu_level cpu,
                                              pfmt_error *error);

uint64_t pfmt_rows_overhead(const pfmt_rows *rows);

/* The part of a data row that lies in one region. */
typedef struct {
    size_t region;
    size_t offset; /* within the region */
    size_t start;  /* within the row */
    size_t size;
    uint8_t *bytes;
} pfmt_row_piece;

/* Steps to the row's next piece, from a zeroed piece to the first. Returns false after the last. */
bool pfmt_rows_next_piece(pfmt_row_piece *piece, const pfmt_rows *rows, uint64_t row);

uint8_t *pfmt_rows_parity(const pfmt_rows *rows, uint64_t row);

/* Returns a row where it lies, or as a copy in `spare` if it is not contiguous. */
const uint8_t *pfmt_rows_read(const pfmt_rows *rows, uint64_t row,
                              uint8_t spare[PFMT_MAX_ROW_SIZE]);

/* Whether either copy of the row's check fits these bytes. If so, it renews the other copy. */
bool pfmt_rows_confirm(const pfmt_rows *rows, uint64_t row, const uint8_t *bytes);

/* Sets both copies of the row's check from these bytes. */
void pfmt_rows_accept(const pfmt_rows *rows, uint64_t row, const uint8_t *bytes);

/* Whether each data row in the range fits both copies of its check. It only reads. */
bool pfmt_rows_are_whole(const pfmt_rows *rows, pfmt_extent range);

#endif
