/* Moving a sealed folder or file as its plain files, with the seal. */
#ifndef PFMT_REMOTE_SEALED_H
#define PFMT_REMOTE_SEALED_H

#include "core/base/shelf.h"
#include "core/container/reader.h"
#include "remote/transfer.h"

/* Verifies the files of a seal on a disk, and describes them for the transport's `put`. */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_prepare_push(pfmt_remote *remote, pfmt_reader *reader);

/* The `check_occupant` of a seal, for a place that holds files. It sets `remote->former_files`. */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_check_occupant(pfmt_remote *remote,
                                                       const pfmt_reader *reader,
                                                       pfmt_error *error);

/*
 * Writes the verified files of `transfer->reader`, its seal and its attestations to `path`. A
 * single file keeps its name if `path` is a folder. `seal` is the remote one, or NULL for a disk.
 */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_deliver(pfmt_transfer *transfer,
                                                const pfmt_remote_file *seal, const char *path,
                                                const pfmt_remote_options *options,
                                                const pfmt_policy *policy, pfmt_error *error);

/* Opens the seal that `reader` is to replace. Unless that is forced, it must be an older one. */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_open_former(pfmt_reader **out, const pfmt_input *seal,
                                                    const pfmt_reader *reader, bool force,
                                                    pfmt_error *error);

/* Fails if a folder has other files than those of `reader`, and those of `former`, if any. */
PFMT_MUST_CHECK pfmt_status pfmt_sealed_check_room(const pfmt_shelf *shelf,
                                                   const pfmt_reader *reader,
                                                   const pfmt_reader *former, pfmt_error *error);

/* If a URL is that of a sealed folder, makes the remote list that folder's files. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_list_by_seal(pfmt_remote *remote);

/* Says that nobody has looked for added files, since the place cannot be listed. */
void pfmt_remote_tell_unlisted(pfmt_remote *remote);

#endif
