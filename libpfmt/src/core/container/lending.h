/* Takes from a slow copy of sealed files only the rows that fail their checksums. */
#ifndef PFMT_CORE_CONTAINER_LENDING_H
#define PFMT_CORE_CONTAINER_LENDING_H

#include "core/container/reader_state.h"

static inline bool pfmt_copy_lends_rows(const pfmt_reader *reader, const pfmt_copy *copy)
{
    return reader->manifest.model.sealed && copy != reader->copies && copy->file.kind->is_slow;
}

/* Whether these chunks have more blank rows that fail than the parity has rows. */
bool pfmt_holes_exceed_parity(const pfmt_reader *reader, const uint64_t *chunks, size_t count);

/* Announces the long runs of such rows in these chunks, so that each takes one request. */
void pfmt_lender_prefetch(const pfmt_reader *reader, const pfmt_copy *lender,
                          const uint64_t *chunks, size_t count);

/*
 * Reads a chunk from the reader's own files, with those rows from the lender. If that is not what
 * was signed, the checksums cannot be trusted, and the other rows come from the lender too.
 */
PFMT_MUST_CHECK pfmt_status pfmt_lender_read(const pfmt_reader *reader, const pfmt_copy *lender,
                                             uint64_t chunk, uint8_t *bytes, pfmt_error *error);

#endif
