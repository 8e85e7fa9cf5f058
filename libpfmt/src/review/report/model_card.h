/* What a model says about itself in its README.md and its config.json. */
#ifndef PFMT_REVIEW_REPORT_MODEL_CARD_H
#define PFMT_REVIEW_REPORT_MODEL_CARD_H

#include "core/base/json.h"

#include <pfmt/reader.h>

/*
 * Gives an object with an array of strings for each key of the card's front matter whose value is a
 * string or a list of them. "architectures" comes from the config. The object is empty if the
 * policy refuses the file. Release it even if this fails.
 */
PFMT_MUST_CHECK pfmt_status pfmt_model_card_read(json_t **out, pfmt_reader *reader,
                                                 pfmt_error *error);

#endif
