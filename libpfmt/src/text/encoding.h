/* Whether a file is text. */
#ifndef PFMT_TEXT_ENCODING_H
#define PFMT_TEXT_ENCODING_H

#include "core/base/input.h"
#include "core/base/job.h"

typedef struct {
    bool is_text;
    char first; /* the first ASCII character that is not white space, or 0 */
} pfmt_text_summary;

/*
 * A file is text if it is valid UTF-8 or UTF-16, or if it has no unusual control bytes, as in
 * Latin-1 or Shift JIS. Any byte can change the result, so a text file is read to its end. An empty
 * file is text.
 */
PFMT_MUST_CHECK pfmt_status pfmt_text_detect(pfmt_text_summary *summary, const pfmt_input *input,
                                             pfmt_job *job, pfmt_error *error);

#endif
