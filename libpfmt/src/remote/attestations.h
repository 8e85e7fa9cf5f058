/* The attestations that lie with a model at a remote place. */
#ifndef PFMT_REMOTE_ATTESTATIONS_H
#define PFMT_REMOTE_ATTESTATIONS_H

#include "core/container/reader.h"
#include "remote/base/transport.h"

/* Gives those of a listed file, a line each, in new memory. `*out` is NULL if it has none. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_get_attestations(uint8_t **out, size_t *size,
                                                         pfmt_remote *remote,
                                                         const pfmt_remote_file *file,
                                                         pfmt_error *error);

/*
 * Adds the reader's attestations to those of the same model at `remote`, which has been listed or
 * has taken a `put`. Those that are there stay. A `put` itself carries `remote->attestations`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_remote_add_attestations(pfmt_remote *remote, pfmt_reader *reader,
                                                         pfmt_error *error);

/* Fails, saying what to do instead, if the place is read-only. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_check_attestable(const pfmt_remote *remote,
                                                         pfmt_error *error);

/* Whether a downloaded file is a .pdm, by its first bytes or by its name. */
PFMT_MUST_CHECK pfmt_status pfmt_path_holds_pdm(bool *is_pdm, const char *path, pfmt_error *error);

/*
 * Writes those of the named file beside `copy`, the path of its download, if that is a .pdm. Only a
 * reader knows whether they are needed, so an error of the store is just noted in `failure`.
 */
PFMT_MUST_CHECK pfmt_status pfmt_remote_save_attestations(pfmt_error *failure, pfmt_remote *remote,
                                                          const char *copy, pfmt_error *error);

/* From now on, gives up on the server within seconds, for attestations that nothing depends on. */
void pfmt_remote_lose_patience(pfmt_remote *remote);

#endif
