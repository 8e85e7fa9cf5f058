/* Reads the lists of a manifest's JSON. contents.c checks whether the entries fit together. */
#ifndef PFMT_CORE_CONTAINER_CONTENTS_PARSER_H
#define PFMT_CORE_CONTAINER_CONTENTS_PARSER_H

#include "core/container/contents.h"

/* Fills the lists for pfmt_contents_lay_out. They borrow from `manifest`. */
PFMT_MUST_CHECK pfmt_status pfmt_contents_parse(pfmt_contents *contents, const json_t *manifest,
                                                pfmt_error *error);

/* Refuses a manifest whose lists are clearly too long, before seconds are spent parsing them. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_precheck(pfmt_bytes text, pfmt_error *error);

/* Finds an optional array in the manifest. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_list(const json_t **list, const json_t *manifest,
                                               const char *name, size_t limit, pfmt_error *error);

bool pfmt_manifest_requires(const json_t *manifest, const char *wanted);

/* Reads "weights" and "moved" from the "kcr" of a manifest or of a part. */
PFMT_MUST_CHECK pfmt_status pfmt_manifest_read_counts(uint64_t *weight_count, uint64_t *moved_count,
                                                      const json_t *kcr, pfmt_error *error);

/* Reads the members that file entries and source entries share: path, size and executable. */
PFMT_MUST_CHECK pfmt_status pfmt_file_parse(pfmt_file_info *file, const json_t *entry,
                                            pfmt_error *error);

#endif
