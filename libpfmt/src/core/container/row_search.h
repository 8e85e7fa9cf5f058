/* Recognises rows by their checksums, wherever in a copy they have moved to. */
#ifndef PFMT_CORE_CONTAINER_ROW_SEARCH_H
#define PFMT_CORE_CONTAINER_ROW_SEARCH_H

#include "core/base/job.h"
#include "core/base/sha256.h"
#include "core/container/copy.h"
#include "core/container/layout.h"

typedef struct {
    const pfmt_copy *copy;
    const pfmt_layout *layout;
    const pfmt_job *job;
    int64_t check_distances[PFMT_CHECKSUM_COPIES]; /* how far the checksums have moved */
} pfmt_row_finder;

typedef struct {
    uint64_t row;
    int64_t distance; /* how much later than published the row lies */
} pfmt_found_row;

/* Equal bytes can be published in several places, so a search can have several answers. */
typedef struct {
    pfmt_found_row rows[4];
    size_t count;
} pfmt_row_matches;

/* Returns the row that lies at this offset of the copy if it has moved by `distance`. */
int64_t pfmt_row_near(const pfmt_row_finder *finder, uint64_t offset, int64_t distance);
bool pfmt_row_exists(const pfmt_row_finder *finder, int64_t row);

PFMT_MUST_CHECK pfmt_status pfmt_row_test(bool *is_there, const pfmt_row_finder *finder,
                                          pfmt_found_row guess, pfmt_error *error);

/* Tests whether a chunk has its signed digest if it has moved by `distance`. */
PFMT_MUST_CHECK pfmt_status pfmt_chunk_test(bool *is_there, const pfmt_row_finder *finder,
                                            const pfmt_digest *digests, uint64_t chunk,
                                            int64_t distance, pfmt_error *error);

/*
 * Finds the rows that start just after this offset of the copy.
 *
 * In a compressed file this is a lookup: it hashes each possible start once, and reads through the
 * checksums, which finds any distance in milliseconds. In other files a checksum depends on the
 * row's number, so it slides each nearby row along: that takes about a second, and finds distances
 * within 1 MiB of either guess.
 */
PFMT_MUST_CHECK pfmt_status pfmt_row_search(pfmt_row_matches *matches,
                                            const pfmt_row_finder *finder, uint64_t offset,
                                            const int64_t guesses[2], pfmt_error *error);

#endif
