/* Telling from the signed digests alone what a planned file holds, with no read of the payload. */
#ifndef PFMT_UNPACK_SIGNED_DIGESTS_H
#define PFMT_UNPACK_SIGNED_DIGESTS_H

#include "core/container/reader.h"

/*
 * The SHA-256 of the planned file at `index`, or NULL if none is signed: under a seal, and for a
 * file that holds hardened tensors.
 */
const pfmt_digest *pfmt_signed_file_digest(const pfmt_reader *reader, size_t index);

/* Whether pfmt_signed_digests_compare can judge the file. */
bool pfmt_signed_digests_tell(const pfmt_reader *reader, size_t index);

/* `present` must have the size of the planned file. */
PFMT_MUST_CHECK pfmt_status pfmt_signed_digests_compare(bool *same, const pfmt_reader *reader,
                                                        size_t index, const pfmt_input *present,
                                                        pfmt_error *error);

#endif
