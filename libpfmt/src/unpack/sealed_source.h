/* Keeps what is made from sealed files out of their own folder, where it would break the seal. */
#ifndef PFMT_UNPACK_SEALED_SOURCE_H
#define PFMT_UNPACK_SEALED_SOURCE_H

#include "core/container/reader.h"

/* Whether `path` is the folder in which the reader's sealed files lie. */
bool pfmt_is_sealed_source(const pfmt_reader *reader, const char *path);

/* Fails if files in the folder `path`, which need not exist, would be added to the sealed folder.
 */
PFMT_MUST_CHECK pfmt_status pfmt_check_outside_seal(const pfmt_reader *reader, const char *path,
                                                    pfmt_error *error);

#endif
