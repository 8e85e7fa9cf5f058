/* Text as editors and shells save it. */
#ifndef PFMT_BASE_TEXT_H
#define PFMT_BASE_TEXT_H

#include "base/bytes.h"
#include "base/error.h"

/* Turns UTF-16 into UTF-8, and drops a byte-order mark. `text` may then lie in `*out`, which the
 * caller frees. */
PFMT_MUST_CHECK pfmt_status pfmt_text_as_utf8(char **out, pfmt_bytes *text, pfmt_error *error);

#endif
