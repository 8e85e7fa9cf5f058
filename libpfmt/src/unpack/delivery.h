/* The last step of unpacking: the staged files get their marks, and take their places. */
#ifndef PFMT_UNPACK_DELIVERY_H
#define PFMT_UNPACK_DELIVERY_H

#include "core/base/staging.h"
#include "unpack/sync.h"

typedef struct {
    pfmt_reader *reader;
    const pfmt_folder_plan *plan;
    const bool *is_there; /* for each planned file: it is in the folder, and so is not staged */
    bool has_signature;   /* a model.sig is staged too */
    const pfmt_staging *staging;
    pfmt_record *record;
    pfmt_sync *sync; /* or NULL */
} pfmt_delivery;

PFMT_MUST_CHECK pfmt_status pfmt_deliver(const pfmt_delivery *delivery, pfmt_error *error);

#endif
