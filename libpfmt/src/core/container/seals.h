/* For those who meet a seal among other files: its names, what it says, and what it finds. */
#ifndef PFMT_CORE_CONTAINER_SEALS_H
#define PFMT_CORE_CONTAINER_SEALS_H

#include "core/base/shelf.h"
#include "core/container/reader.h"

#include <limits.h>

/* Whether a path is named like a seal; like a folder's seal; like a seal or its attestations. */
bool pfmt_is_seal_name(const char *path);
bool pfmt_is_folder_seal_name(const char *path);
bool pfmt_is_seal_or_sidecar_name(const char *path);

/* For a seal on a disk, its folder or its file, in `buffer`. For any other path, that path. */
const char *pfmt_sealed_subject(char buffer[static PATH_MAX], const char *path);

/* Whether it starts as a seal or a .pdm does. Other programs name their files *.seal too. */
PFMT_MUST_CHECK pfmt_status pfmt_starts_like_seal(bool *is_so, const pfmt_input *file,
                                                  pfmt_error *error);

/*
 * Opens a seal without its files, which all count as missing, to read what it says. The policy may
 * refuse it, or be NULL. Takes ownership of `seal`, even on failure.
 */
PFMT_MUST_CHECK pfmt_status pfmt_seal_open_alone(pfmt_reader **out, pfmt_input *seal,
                                                 const pfmt_policy *policy,
                                                 const pfmt_runtime *runtime, pfmt_error *error);

/* The same for the seal at a path. */
PFMT_MUST_CHECK pfmt_status pfmt_seal_read_alone(pfmt_reader **out, const char *path,
                                                 const pfmt_policy *policy,
                                                 const pfmt_runtime *runtime, pfmt_error *error);

/* Whether files were added to the sealed folder, and the policy has no other objection. */
bool pfmt_seal_is_refused_for_strays(const pfmt_reader *reader);

#define PFMT_FAULT_ADDED "added"

/* `fault` is "changed", "missing" or "added". */
typedef void pfmt_fault_visitor(void *context, const char *path, const char *fault);

/* Visits each file that the reader has found at fault so far. A .pdm has none. */
PFMT_MUST_CHECK pfmt_status pfmt_seal_visit_faults(const pfmt_reader *reader,
                                                   pfmt_fault_visitor *visit, void *context,
                                                   pfmt_error *error);

#endif
