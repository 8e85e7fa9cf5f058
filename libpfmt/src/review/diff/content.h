/* Collects the changes to what is not a tensor, and compares two JSON values by their keys. */
#ifndef PFMT_REVIEW_DIFF_CONTENT_H
#define PFMT_REVIEW_DIFF_CONTENT_H

#include "core/base/json.h"
#include "core/base/memory.h"

#include <pfmt/diff.h>

/* A zeroed list is empty. */
typedef struct {
    pfmt_arena arena;
    pfmt_content_change *changes;
    size_t count;
    /* Whether any change is more than something that hardening leaves out, such as an optimizer. */
    bool is_substantial;
} pfmt_content_changes;

void pfmt_content_changes_release(pfmt_content_changes *list);

/* A file whose changes are being added to a list. */
typedef struct {
    pfmt_content_changes *list;
    const char *name;
    bool may_lack[2]; /* hardening explains why that side lacks what the other has */
    pfmt_error *error;
} pfmt_content_file;

/* Adds one change. `key` is NULL if it concerns the whole file. */
PFMT_MUST_CHECK pfmt_status pfmt_content_add(const pfmt_content_file *file, pfmt_change_kind kind,
                                             const char *key, const char *message);

/* Adds a change for each key whose values differ, up to PFMT_MAX_LISTED_KEYS. */
PFMT_MUST_CHECK pfmt_status pfmt_content_compare(const pfmt_content_file *file, json_t *before,
                                                 json_t *after);

#endif
