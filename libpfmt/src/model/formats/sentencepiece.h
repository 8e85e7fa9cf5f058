/* The tokenizers of SentencePiece, which are protocol buffers without a signature. */
#ifndef PFMT_MODEL_FORMATS_SENTENCEPIECE_H
#define PFMT_MODEL_FORMATS_SENTENCEPIECE_H

#include "core/base/input.h"

/* Whether all of the file is a list of pieces, followed by the settings that go with them. */
PFMT_MUST_CHECK pfmt_status pfmt_sentencepiece_detect(bool *is_model, const pfmt_input *input,
                                                      pfmt_error *error);

#endif
