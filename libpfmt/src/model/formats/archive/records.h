/* The named byte ranges in a file from torch.save: zip members, or storages. */
#ifndef PFMT_MODEL_FORMATS_ARCHIVE_RECORDS_H
#define PFMT_MODEL_FORMATS_ARCHIVE_RECORDS_H

#include "core/base/name_map.h"
#include "model/formats/archive/archive.h"

typedef struct {
    pfmt_place place;
    uint64_t size;
    uint64_t used; /* bytes used by the tensors found so far */
} pfmt_record;

/* A zeroed table of records is empty. */
typedef struct {
    pfmt_name_map indices; /* record indices, by lowercase name */
    pfmt_record *records;
    size_t count;
} pfmt_records;

/* Adds a record. Names ignore ASCII case, as in PyTorch. Fails on a duplicate name. */
PFMT_MUST_CHECK pfmt_status pfmt_records_add(pfmt_records *records, pfmt_bytes name,
                                             pfmt_record record, pfmt_error *error);

/* Adds every file of a zip, under its whole name. */
PFMT_MUST_CHECK pfmt_status pfmt_records_of_zip(pfmt_records *records, const pfmt_archive *zip,
                                                pfmt_error *error);

/* Returns the record named `folder` followed by `name`, or NULL. */
pfmt_record *pfmt_records_find(const pfmt_records *records, const char *folder, pfmt_bytes name);
void pfmt_records_release(pfmt_records *records);

#endif
