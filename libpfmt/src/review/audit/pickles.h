/* Turns the imports of pickles and configs into findings. */
#ifndef PFMT_REVIEW_AUDIT_PICKLES_H
#define PFMT_REVIEW_AUDIT_PICKLES_H

#include "review/audit/subject.h"

/* `found` tells whether the bytes count as pickles. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_pickles(bool *found, const pfmt_subject *subject,
                                                 pfmt_pickle_search search);

/* Reads the subject as pickle.loads or torch.load would, if it is no zip. See inner_pickles.h. */
PFMT_MUST_CHECK pfmt_status pfmt_examine_unpickled_bytes(const pfmt_subject *subject);

/*
 * Checks for a polyglot: a file that is valid in its own format, but that another loader would read
 * as a pickle. Call this after the file's other checks.
 */
PFMT_MUST_CHECK pfmt_status pfmt_examine_polyglot_pickle(const pfmt_subject *subject);

/*
 * Judges a name that a config has a loader import, such as "os.getcwd". Returns false if it was
 * passed over, because of `only_dangerous`.
 */
bool pfmt_examine_named_import(const pfmt_subject *subject, const char *path, bool only_dangerous);

/* The same for a class whose object is restored. See pfmt_import_purpose. */
void pfmt_examine_restored_class(const pfmt_subject *subject, const char *path, bool is_loose);

#endif
