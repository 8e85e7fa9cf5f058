/* What the audits of formats that are built on FlatBuffers share: the reader, and the arrays. */
#ifndef PFMT_MODEL_FORMATS_FLAT_AUDIT_H
#define PFMT_MODEL_FORMATS_FLAT_AUDIT_H

#include "model/formats/auditor.h"
#include "model/formats/syntax/flatbuffer.h"

#define PFMT_FLAT_MAX_TENSORS 1000000

typedef struct {
    pfmt_flat flat;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    pfmt_name_map added; /* the place and the type of each array so far */
    size_t unseen_count; /* arrays of weights whose values are not checked */
} pfmt_flat_audit;

#define PFMT_FLAT_AUDIT(auditor, checkpoint)                      \
    {                                                             \
        {(auditor)->input, (auditor)->error}, auditor, checkpoint \
    }

/* Notes the unseen arrays, releases the audit, and returns its first failure. */
PFMT_MUST_CHECK pfmt_status pfmt_flat_audit_finish(pfmt_flat_audit *self);

/* A tensor whose axes are the numbers in `shape`. */
pfmt_tensor pfmt_flat_tensor(pfmt_flat *flat, const char *name, pfmt_dtype dtype,
                             pfmt_flat_vector shape);

/* Stands for an array of `size` bytes whose values are not read. */
static inline pfmt_tensor pfmt_flat_opaque_tensor(const char *name, uint64_t size)
{
    return (pfmt_tensor){name, PFMT_U8, 1, {size}};
}

/* Adds a tensor whose bytes fill `data`, within `input`. An array that graphs share counts once. */
void pfmt_flat_audit_add(pfmt_flat_audit *self, pfmt_tensor tensor, const pfmt_input *input,
                         pfmt_extent data);

#endif
