/* Putting a repaired file in the place of the damaged one, so that nothing else is lost. */
#ifndef PFMT_CORE_CONTAINER_IN_PLACE_H
#define PFMT_CORE_CONTAINER_IN_PLACE_H

#include "core/container/reader_state.h"

/*
 * Fails if other data lies before or after the model in the reader's file. Where the model lies is
 * known only once its payload has been read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_in_place_check_nothing_added(pfmt_reader *reader,
                                                              pfmt_error *error);

/* Commits the repaired file under every name that the reader's file has. */
PFMT_MUST_CHECK pfmt_status pfmt_in_place_commit(const pfmt_reader *reader, pfmt_output *repaired,
                                                 pfmt_error *error);

/* A repair changes nothing that was published, so its owner may open a read-only file too. */
int pfmt_open_for_mending(const char *path, mode_t mode);

#endif
