#include "git/model_changes.h"

#include "git/content.h"
#include "review/diff/diff.h"
#include "review/report/from_diff.h"

static pfmt_status compare(pfmt_diff **out, pfmt_checker *checker, const pfmt_git_change *change)
{
    const git_oid no_commit = {0};
    pfmt_git_content before, after = {0};
    *out = NULL;
    pfmt_status status = pfmt_git_content_open(&before, &checker->repo, &change->before.id,
                                               change->path, &no_commit);
    if (status == PFMT_OK)
        status = pfmt_git_content_open(&after, &checker->repo, &change->after.id, change->path,
                                       &no_commit);
    if (status == PFMT_OK)
        status = pfmt_diff_inputs(out, change->path, &before.input, &after.input,
                                  &checker->job.runtime, &checker->error);
    pfmt_input_close(&after.input);
    pfmt_input_close(&before.input);
    return status;
}

pfmt_status pfmt_describe_model_changes(pfmt_checker *checker, const pfmt_entry_set *files,
                                        const pfmt_git_changes *changes)
{
    const size_t most = checker->options.listed_changes;
    for (size_t index = 0; most > 0 && index < changes->count; index++) {
        const pfmt_git_change *change = &changes->items[index];
        pfmt_entry *file = pfmt_entry_set_find(files, change->path);
        if (!file || !file->holds_model || !pfmt_git_file_is_blob(change->before) ||
            git_oid_equal(&change->before.id, &change->after.id))
            continue;
        pfmt_diff *diff;
        const pfmt_status status = compare(&diff, checker, change);
        if (status == PFMT_ERR_MEMORY || status == PFMT_ERR_CANCELLED)
            return status;
        if (status == PFMT_OK)
            pfmt_entry_add_changes(file, diff, most);
        else
            pfmt_entry_add_message(file, PFMT_RULE_TENSOR_CHANGES, NULL,
                                   "its tensors were not compared: %s", checker->error.message);
        pfmt_diff_free(diff);
    }
    return PFMT_OK;
}
