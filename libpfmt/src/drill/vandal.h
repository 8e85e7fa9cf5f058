/* Does the damage that a drill asks for. */
#ifndef PFMT_DRILL_VANDAL_H
#define PFMT_DRILL_VANDAL_H

#include "core/base/output.h"
#include "core/container/reader.h"

#include <pfmt/drill.h>

/* A zeroed vandal is empty. */
typedef struct {
    pfmt_drill_options options;
    pfmt_reader *reader;
    pfmt_input other_version;
    pfmt_edit edits[PFMT_MAX_DRILL_EDITS + 2]; /* with the options' hole and cut */
    size_t edit_count;
    uint64_t codeword_bits[PFMT_CODE_MAX_LENGTH];
    uint64_t random_count;
    uint64_t next_flip; /* the bit offset in the file of the next random flip */
    uint64_t written_size;
    uint64_t changed_bytes;
} pfmt_vandal;

/* Checks the options, and decides where the damage falls. */
PFMT_MUST_CHECK pfmt_status pfmt_vandal_plan(pfmt_vandal *self, pfmt_reader *reader,
                                             const pfmt_drill_options *options, pfmt_error *error);

/* Writes the damaged copy. */
PFMT_MUST_CHECK pfmt_status pfmt_vandal_write(pfmt_vandal *self, const pfmt_output *output,
                                              pfmt_error *error);

void pfmt_vandal_release(pfmt_vandal *self);

#endif
