/* Writing a model again, with one member of its manifest set. */
#ifndef PFMT_CONTAINER_RESIGN_H
#define PFMT_CONTAINER_RESIGN_H

#include "container/reader.h"

/* Fails if `destination` is the open file, or if another key signed that, to which its KCR is
 * bound. */
PFMT_MUST_CHECK pfmt_status pfmt_resign_check(const pfmt_reader *reader, const char *destination,
                                              const pfmt_key *key, pfmt_error *error);

/* It takes over `value`, as pfmt_json_set does. */
PFMT_MUST_CHECK pfmt_status pfmt_resign(pfmt_reader *reader, const char *member, json_t *value,
                                        const char *destination, const pfmt_key *key,
                                        pfmt_error *error);

#endif
