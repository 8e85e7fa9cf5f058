/* Reads a bare zlib stream. joblib writes these by default, and libarchive cannot read them. */
#ifndef PFMT_MODEL_FORMATS_ZLIB_STREAM_H
#define PFMT_MODEL_FORMATS_ZLIB_STREAM_H

#include "core/base/job.h"
#include "model/formats/spill.h"

/*
 * zlib's header has only two bytes, so this tries to inflate the start of the file. Text can start
 * like a header, as "x^2" does, so a text file must inflate to a complete stream or to at least 1
 * KiB.
 */
PFMT_MUST_CHECK pfmt_status pfmt_zlib_detect(bool *is_stream, const pfmt_input *input, bool is_text,
                                             pfmt_error *error);

/* Appends the content to the spill. Fails with PFMT_ERR_UNKNOWN_FORMAT if there is no header. */
PFMT_MUST_CHECK pfmt_status pfmt_zlib_expand(const pfmt_input *input, pfmt_spill *spill,
                                             pfmt_job *job, pfmt_error *error);

#endif
