/* Makes damaged copies of a .pdm, to test how a pipeline handles them. */
#ifndef PFMT_DRILL_H
#define PFMT_DRILL_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

/* Several kinds of damage can be combined. At least one must be requested. */
typedef struct pfmt_drill_options {
    size_t struct_size;
    uint64_t seed;        /* the same seed gives the same damage */
    double flip_rate;     /* the chance that each bit of the file flips, up to 0.5 */
    uint64_t aimed_flips; /* bits to flip within one codeword */
    uint64_t hole_offset;
    uint64_t hole_size; /* bytes to set to zero, from hole_offset on */
    uint64_t cut_size;  /* bytes to cut off the end */
    bool force;         /* replace any file at the destination */
} pfmt_drill_options;

/*
 * Writes a damaged copy of the reader's file, whose signer need not be trusted. `changed_bytes`
 * receives the number of bytes that were changed or removed. The copy replaces only the same
 * model, and never a file that may be the only good copy.
 */
PFMT_MUST_CHECK pfmt_status pfmt_drill(pfmt_reader *reader, const char *destination,
                                       const pfmt_drill_options *options, uint64_t *changed_bytes,
                                       pfmt_error *error);

PFMT_END_DECLS

#endif
