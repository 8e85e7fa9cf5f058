/*
 * A file's first bytes do not settle what it is. A zip is read from its end, HDF5 may start after a
 * header, and a protocol buffer's parser skips the fields that it does not know. So a file is also
 * judged as every other format whose loader would open it.
 */
#ifndef PFMT_REVIEW_AUDIT_OTHER_FORMATS_H
#define PFMT_REVIEW_AUDIT_OTHER_FORMATS_H

#include "model/formats/table.h"
#include "review/audit/subject.h"

typedef struct pfmt_other_formats {
    struct {
        const pfmt_format *format; /* NULL once it is known to need no check */
        pfmt_extent extent;
    } found[PFMT_FORMAT_COUNT];
    size_t count;
} pfmt_other_formats;

/* Finds the formats, other than `first`, as which the subject would load. */
PFMT_MUST_CHECK pfmt_status pfmt_other_formats_find(pfmt_other_formats *others,
                                                    const pfmt_subject *subject,
                                                    const pfmt_format *first);

/* Forgets what is only a member of the subject, and has been checked as that member. */
void pfmt_other_formats_drop_member(pfmt_other_formats *others, pfmt_extent member);

#endif
