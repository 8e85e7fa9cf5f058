/* What a file is, by its structure and never by its name. */
#ifndef PFMT_CHECKPOINT_FORMAT_H
#define PFMT_CHECKPOINT_FORMAT_H

#include "base/input.h"
#include "base/job.h"

typedef enum {
    PFMT_FORMAT_OTHER,
    PFMT_FORMAT_TEXT,
    PFMT_FORMAT_JSON, /* an object, such as the index of some shards */
    PFMT_FORMAT_SAFETENSORS,
    PFMT_FORMAT_TORCH_LEGACY,
    PFMT_FORMAT_TORCH_ZIP,
    PFMT_FORMAT_NPY,
    PFMT_FORMAT_NPZ,
    PFMT_FORMAT_ONNX,
    PFMT_FORMAT_GGUF,
    PFMT_FORMAT_PDM,
    PFMT_FORMAT_ZIP,
    PFMT_FORMAT_TAR,
} pfmt_format;

/* From the first bytes alone, so that every kind of zip is PFMT_FORMAT_ZIP. */
PFMT_MUST_CHECK pfmt_status pfmt_format_glance(pfmt_format *format, const pfmt_input *input,
                                               pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_format_find(pfmt_format *format, const pfmt_input *input,
                                             pfmt_job *job, pfmt_error *error);

/*
 * A name is only a claim, but it is all that tells a folder's weights from its other files. Returns
 * 0 for a name that makes no such claim, and otherwise less for a format that is better to harden.
 */
unsigned pfmt_format_claim(const char *name);

/* Binary files that hold no weights: tokenizers, and what a model card shows. */
bool pfmt_format_is_harmless_name(const char *name);

#endif
