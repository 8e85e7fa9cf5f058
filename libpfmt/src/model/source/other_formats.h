/*
 * Lists the tensors of a format that has only an `audit`, by running it with an auditor that judges
 * nothing. Such a list can miss arrays, so every byte outside the listed tensors is hashed.
 */
#ifndef PFMT_MODEL_SOURCE_OTHER_FORMATS_H
#define PFMT_MODEL_SOURCE_OTHER_FORMATS_H

#include "model/source/source.h"

/* Reads the checkpoint's current input and its data files, and sets `source->remainder`. */
PFMT_MUST_CHECK pfmt_status pfmt_source_read_other_format(pfmt_source *source,
                                                          const pfmt_format *format, pfmt_job *job,
                                                          pfmt_error *error);

#endif
