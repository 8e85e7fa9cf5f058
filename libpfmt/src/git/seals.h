/* The seals of one tree: which of them a change concerns, and which files they cover. */
#ifndef PFMT_GIT_SEALS_H
#define PFMT_GIT_SEALS_H

#include "core/base/name_set.h"
#include "git/file_check.h"

/* Set `wanted`, and zero the rest. */
typedef struct {
    const pfmt_file_check *wanted;
    pfmt_name_map folders; /* those that were searched, each with its index in `lists` */
    pfmt_name_set *lists;  /* the seals in a folder that can cover files of other names */
    size_t list_count;
    pfmt_name_map read;    /* the seals that were read, each with whether its content is absent */
    pfmt_name_map covered; /* each key is a seal's path, "//", and a file's path */
} pfmt_git_seals;

/*
 * Lists the seals that these changes concern, and the files that a seal no longer covers though
 * the policy wants them signed.
 */
PFMT_MUST_CHECK pfmt_status pfmt_git_seals_list(pfmt_git_seals *self, pfmt_audit *audit,
                                                const pfmt_git_changes *changes);

/* Whether a seal claims the file. Its own entry tells whether the claim holds. */
PFMT_MUST_CHECK pfmt_status pfmt_git_seals_cover(bool *is_covered, pfmt_git_seals *self,
                                                 const char *path);
void pfmt_git_seals_release(pfmt_git_seals *self);

/* Lists a folder of the tree, as a shelf does. A link or a submodule counts as a file. */
PFMT_MUST_CHECK pfmt_status pfmt_git_list_folder(pfmt_name_set *names,
                                                 const pfmt_file_check *wanted, const char *folder);

#endif
