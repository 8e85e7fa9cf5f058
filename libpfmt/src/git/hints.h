/* Tells, with each error of a check, which setting of the repository's policy would clear it. */
#ifndef PFMT_GIT_HINTS_H
#define PFMT_GIT_HINTS_H

#include "git/file_check.h"

/* Extends the next steps of the file's errors. `audit` has just examined the file, or is NULL. */
void pfmt_git_add_hints(pfmt_entry *file, const pfmt_file_check *wanted, const pfmt_audit *audit);

#endif
