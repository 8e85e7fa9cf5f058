/* GGUF, the format of ggml and llama.cpp: settings, a list of tensors, and their aligned bytes. */
#ifndef PFMT_MODEL_FORMATS_GGUF_H
#define PFMT_MODEL_FORMATS_GGUF_H

#include "model/formats/checkpoint.h"

/* `head` is the start of a file. */
bool pfmt_is_gguf(pfmt_bytes head);

/*
 * Lists the tensors of checkpoint->input, outermost axis first. One that is quantized in blocks is
 * listed as the bytes of its rows, with its type as the encoding.
 */
PFMT_MUST_CHECK pfmt_status pfmt_gguf_read(pfmt_checkpoint *checkpoint, pfmt_error *error);

#endif
