/* A seal's files at a remote place, and finding the seal that a reference names. */
#ifndef PFMT_REMOTE_SHELF_H
#define PFMT_REMOTE_SHELF_H

#include "core/base/shelf.h"
#include "remote/base/transport.h"

/* Whether a listed file is a folder's seal, or the seal of a file that the reference stands for. */
bool pfmt_remote_is_seal(const pfmt_remote *remote, const pfmt_remote_file *file);

/* Finds the seal of the folder or the file that a listed reference names, or leaves `*out` NULL. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_find_seal(const pfmt_remote_file **out,
                                                  pfmt_remote *remote);

/* Finds that seal, or else the .pdm, as pfmt_remote_choose_pdm does. */
PFMT_MUST_CHECK pfmt_status pfmt_remote_choose_model(const pfmt_remote_file **out,
                                                     pfmt_remote *remote);

/* Returns a reference to a listed .pdm, or to what a listed seal covers. NULL without memory. */
const char *pfmt_remote_model_name(pfmt_remote *remote, const pfmt_remote_file *file);

/*
 * Makes the shelf of a listed seal. Without one, the shelf has the plain files that the reference
 * names. A shelf that `lends` to a repair moves exactly the bytes that are read.
 */
PFMT_MUST_CHECK pfmt_status pfmt_remote_shelf_new(pfmt_shelf **out, pfmt_remote *remote,
                                                  const pfmt_remote_file *seal, bool lends,
                                                  pfmt_error *error);
void pfmt_remote_shelf_free(pfmt_shelf *shelf);

#endif
