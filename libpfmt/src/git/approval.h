/* Models that may not load yet, or any more: what to do about one, and when it may stay. */
#ifndef PFMT_GIT_APPROVAL_H
#define PFMT_GIT_APPROVAL_H

#include "git/file_check.h"

/*
 * If the file is unapproved, makes its next step name the cause: attestations that lie only in the
 * work tree, or that a move left behind, or that nobody has made. `reader` is the file's, or NULL.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_explain_unapproved(pfmt_entry *file, pfmt_reader *reader,
                                                        const pfmt_file_check *wanted,
                                                        const pfmt_git_changes *changes);

/*
 * If this rule is all that refuses the file, makes it a warning that ends with `reason`. The file
 * then fails no check, but is `skipped`, and never clean.
 */
void pfmt_git_let_stay(pfmt_entry *file, pfmt_rule_number rule, const char *reason);

#endif
