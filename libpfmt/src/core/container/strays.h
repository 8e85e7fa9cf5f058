/* Finds the files in a sealed folder that its seal does not list. */
#ifndef PFMT_CORE_CONTAINER_STRAYS_H
#define PFMT_CORE_CONTAINER_STRAYS_H

#include "core/base/json.h"
#include "core/base/shelf.h"
#include "core/container/contents.h"

/* Whether a seal neither covers nor minds a file of this name, such as the seal itself. */
bool pfmt_seal_overlooks(const char *path);

/*
 * Lists what is neither in `contents`, nor in the array `ignored`, nor overlooked. A folder in
 * which nothing is sealed stands for all of its files, and ends with a slash.
 */
PFMT_MUST_CHECK pfmt_status pfmt_list_strays(pfmt_name_set *strays, const pfmt_shelf *shelf,
                                             const pfmt_contents *contents, const json_t *ignored,
                                             pfmt_error *error);

#endif
