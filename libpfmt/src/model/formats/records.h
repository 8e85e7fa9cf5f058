/* The named runs of bytes in a file from torch.save: zip members, or storages. */
#ifndef PFMT_MODEL_FORMATS_RECORDS_H
#define PFMT_MODEL_FORMATS_RECORDS_H

#include "core/base/name_map.h"
#include "model/formats/spill.h"

typedef struct {
    pfmt_place place;
    uint64_t size;
    uint64_t used; /* by the tensors that were found so far */
} pfmt_record;

/* It starts zeroed. */
typedef struct {
    pfmt_name_map indices; /* by name */
    pfmt_record *records;
    size_t count;
} pfmt_records;

/* Names are compared without regard to ASCII case, as PyTorch does. No name may come twice. */
PFMT_MUST_CHECK pfmt_status pfmt_records_add(pfmt_records *records, pfmt_bytes name,
                                             pfmt_record record, pfmt_error *error);

/* The record whose name is the folder's and then `name`, or NULL. */
pfmt_record *pfmt_records_find(const pfmt_records *records, const char *folder, pfmt_bytes name);
void pfmt_records_release(pfmt_records *records);

#endif
