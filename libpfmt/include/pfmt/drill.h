/* Makes damaged copies of a .pdm, to test how a pipeline handles them. */
#ifndef PFMT_DRILL_H
#define PFMT_DRILL_H

#include <pfmt/reader.h>

PFMT_BEGIN_DECLS

#define PFMT_MAX_DRILL_EDITS 1024

typedef enum pfmt_edit_kind {
    PFMT_EDIT_ZEROS,  /* overwrites the range with zeros, as a bad sector does */
    PFMT_EDIT_JUNK,   /* overwrites it with random bytes */
    PFMT_EDIT_STALE,  /* overwrites it with the same range of `other_version` */
    PFMT_EDIT_REMOVE, /* leaves it out */
    PFMT_EDIT_REPEAT, /* writes it twice, as a download does that resumes too early */
    PFMT_EDIT_INSERT, /* puts `size` random bytes in at `offset` */
} pfmt_edit_kind;

/* Offsets are those of the reader's file, whatever the other edits move. */
typedef struct pfmt_edit {
    pfmt_edit_kind kind;
    uint64_t offset; /* PFMT_RANDOM_OFFSET lets the seed choose */
    uint64_t size;
} pfmt_edit;

#define PFMT_RANDOM_OFFSET UINT64_MAX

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
    const pfmt_edit *edits;
    size_t edit_count;
    const char *other_version; /* the path of a file, for PFMT_EDIT_STALE */
} pfmt_drill_options;

/*
 * Writes a damaged copy of the reader's file, whose signer need not be trusted. `changed_bytes`
 * receives the number of bytes that were changed, added or removed. The copy replaces only the same
 * model, and never a file that may be the only good copy.
 */
PFMT_MUST_CHECK pfmt_status pfmt_drill(pfmt_reader *reader, const char *destination,
                                       const pfmt_drill_options *options, uint64_t *changed_bytes,
                                       pfmt_error *error);

PFMT_END_DECLS

#endif
