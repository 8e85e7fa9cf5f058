/* Checks the files that a config names. */
#ifndef PFMT_REVIEW_AUDIT_NAMED_FILES_H
#define PFMT_REVIEW_AUDIT_NAMED_FILES_H

#include "review/audit/subject.h"

/* Reports a path that leads out of the subject's folder. Returns whether the path stays inside. */
bool pfmt_examine_path(const pfmt_subject *subject, const char *setting, const char *path);

/* Fails if a file that a config names is missing. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_file_exists(const pfmt_subject *subject,
                                                     const char *relative);

/* Whether there is a file at a path that is written in the subject. */
PFMT_MUST_CHECK pfmt_status pfmt_find_named_file(bool *exists, const pfmt_subject *subject,
                                                 const char *relative);

/*
 * Runs `check` on a file that the subject names, as that file's loader would read it under any
 * name. The findings, also about a missing file, go to the subject. Returns only fatal failures.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_named_file(const pfmt_subject *subject,
                                                    const char *relative,
                                                    pfmt_check_function *check);

#endif
