#include "review/audit/named_files.h"

#include "core/base/placeholder.h"

#include <stdio.h>

bool pfmt_examine_path(const pfmt_subject *subject, const char *setting, const char *path)
{
    char below[PFMT_MAX_PATH_SIZE + 8], resolved[PFMT_MAX_PATH_SIZE + 1];
    /* The path may be that of the folder itself, so a file below it stands in. */
    snprintf(below, sizeof below, "%s/file", *path ? path : ".");
    if (pfmt_path_resolve(resolved, "", below, NULL) == PFMT_OK)
        return true;
    pfmt_subject_add_finding(subject, PFMT_RULE_OUTSIDE_PATH, PFMT_ANYWHERE,
                             "\"%.100s\" has a loader read \"%.200s\", outside the model's folder",
                             setting, path);
    return false;
}

pfmt_status pfmt_examine_file_exists(const pfmt_subject *subject, const char *relative)
{
    pfmt_input input;
    const pfmt_status status = pfmt_subject_open_relative(&input, subject, relative);
    pfmt_input_close(&input);
    return status == PFMT_ERR_ABSENT ? PFMT_OK : status;
}

pfmt_status pfmt_find_named_file(bool *exists, const pfmt_subject *subject, const char *relative)
{
    const pfmt_status status = pfmt_examine_file_exists(subject, relative);
    *exists = status == PFMT_OK;
    return pfmt_is_fatal(status) ? status : PFMT_OK;
}

pfmt_status pfmt_examine_named_file(const pfmt_subject *subject, const char *relative,
                                    pfmt_check_function *check)
{
    char *name;
    pfmt_input input = {0};
    pfmt_status status = pfmt_subject_resolve(&name, subject, relative);
    if (status == PFMT_OK)
        status = pfmt_subject_open(&input, subject, name);
    if (status == PFMT_OK && input.size > 0)
        status = pfmt_refuse_placeholder(&input, subject->error);
    pfmt_subject named = *subject;
    named.input = &input;
    named.name = name;
    named.member = subject->member ? subject->member : relative;
    named.skips_weights = true; /* the file's own audit reads them */
    named.passed_over = NULL;
    if (status == PFMT_OK)
        status = pfmt_subject_report_failure(&named, check(&named));
    else if (status == PFMT_ERR_ABSENT)
        pfmt_error_add_context(subject->error, "its file \"%.200s\"", relative);
    pfmt_input_close(&input);
    free(name);
    return pfmt_subject_report_failure(subject, status);
}
