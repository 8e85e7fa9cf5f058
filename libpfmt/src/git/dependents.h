/*
 * The unchanged models that a change can break, because they need other files: an index of shards,
 * a numbered shard, a pipeline's index, or an ONNX model. Reading one may mean a download, so it
 * takes a reason.
 */
#ifndef PFMT_GIT_DEPENDENTS_H
#define PFMT_GIT_DEPENDENTS_H

#include "core/base/name_set.h"
#include "git/file_check.h"

/* Set `wanted`, and zero the rest. */
typedef struct {
    const pfmt_file_check *wanted;
    pfmt_name_map changed_paths;
    pfmt_name_map folders; /* each folder with changes, and the flags that dependents.c gives it */
} pfmt_dependents;

PFMT_MUST_CHECK pfmt_status pfmt_dependents_note_change(pfmt_dependents *self,
                                                        const pfmt_git_change *change);

/* Notes that a changed file is binary and no model by itself, so it may be an ONNX model's data. */
PFMT_MUST_CHECK pfmt_status pfmt_dependents_note_data(pfmt_dependents *self, const char *path);

/* Adds the dependent models of the folders with changes to the audit. */
PFMT_MUST_CHECK pfmt_status pfmt_dependents_list(const pfmt_dependents *self, pfmt_audit *audit);

/* Whether one of those models must be checked again. */
PFMT_MUST_CHECK pfmt_status pfmt_dependents_is_affected(bool *is_affected,
                                                        const pfmt_dependents *self,
                                                        const char *path);
void pfmt_dependents_release(pfmt_dependents *self);

#endif
