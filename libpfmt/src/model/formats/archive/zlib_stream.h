/*
 * Reads gzip, whose checksum libarchive does not verify, and bare zlib streams, which joblib writes
 * by default and libarchive cannot read.
 */
#ifndef PFMT_MODEL_FORMATS_ARCHIVE_ZLIB_STREAM_H
#define PFMT_MODEL_FORMATS_ARCHIVE_ZLIB_STREAM_H

#include "core/base/job.h"
#include "model/formats/base/spill.h"

#define PFMT_GZIP_SIGNATURE "\x1f\x8b\x08"

/*
 * zlib's header has only two bytes, so this tries to inflate the start of the file. Text can start
 * like a header, as "x^2" does, so a text file must inflate to a complete stream or to at least 1
 * KiB.
 */
PFMT_MUST_CHECK pfmt_status pfmt_zlib_detect(bool *is_stream, const pfmt_input *input, bool is_text,
                                             pfmt_error *error);

typedef struct pfmt_inflater pfmt_inflater;

/* Fails with PFMT_ERR_UNKNOWN_FORMAT, and sets no error, if there is no header. */
PFMT_MUST_CHECK pfmt_status pfmt_inflater_new(pfmt_inflater **out, const pfmt_input *input,
                                              pfmt_error *error);
void pfmt_inflater_free(pfmt_inflater *self);

/* Gives the next piece of the content. That is empty at the end, once every checksum has held. */
PFMT_MUST_CHECK pfmt_status pfmt_inflater_read(pfmt_bytes *piece, pfmt_inflater *self,
                                               pfmt_job *job, pfmt_error *error);

/* Appends the content to the spill. Fails with PFMT_ERR_UNKNOWN_FORMAT if there is no header. */
PFMT_MUST_CHECK pfmt_status pfmt_zlib_expand(const pfmt_input *input, pfmt_spill *spill,
                                             pfmt_job *job, pfmt_error *error);

#endif
