/* What a file is, by its content and never by its name. Every command asks here. */
#ifndef PFMT_MODEL_FORMATS_TABLE_H
#define PFMT_MODEL_FORMATS_TABLE_H

#include "core/base/input.h"
#include "core/base/job.h"

typedef enum {
    PFMT_FORMAT_OTHER,

    /* These hold no weights. */
    PFMT_FORMAT_TEXT,
    PFMT_FORMAT_JSON,  /* text that starts as an object does, such as the index of some shards */
    PFMT_FORMAT_MEDIA, /* a picture, sound, video or a PDF */
    PFMT_FORMAT_SENTENCEPIECE,
    PFMT_FORMAT_SIDECAR, /* what macOS leaves in folders: "._" files and .DS_Store */

    /* These hold tensors. */
    PFMT_FORMAT_SAFETENSORS,
    PFMT_FORMAT_TORCH_LEGACY,
    PFMT_FORMAT_TORCH_ZIP,
    PFMT_FORMAT_NPY,
    PFMT_FORMAT_NPZ,
    PFMT_FORMAT_ONNX,
    PFMT_FORMAT_GGUF,

    /* These hold other files. */
    PFMT_FORMAT_PDM,
    PFMT_FORMAT_ZIP,
    PFMT_FORMAT_ZIP_SERIES, /* several zips end to end, as in a distributed checkpoint */
    PFMT_FORMAT_TAR,
    PFMT_FORMAT_COMPRESSED, /* a tar or any other file */
} pfmt_format;

static inline bool pfmt_format_is_text(pfmt_format format)
{
    return format == PFMT_FORMAT_TEXT || format == PFMT_FORMAT_JSON;
}

static inline bool pfmt_format_holds_no_weights(pfmt_format format)
{
    return format >= PFMT_FORMAT_TEXT && format <= PFMT_FORMAT_SIDECAR;
}

/* Reads only the first bytes. Formats that have no signature, such as text, count as "other". */
PFMT_MUST_CHECK pfmt_status pfmt_format_by_signature(pfmt_format *format, const pfmt_input *input,
                                                     pfmt_error *error);

/* Does not list a zip's members, so PyTorch's and NumPy's zips are PFMT_FORMAT_ZIP too. */
PFMT_MUST_CHECK pfmt_status pfmt_format_sniff(pfmt_format *format, const pfmt_input *input,
                                              pfmt_job *job, pfmt_error *error);

PFMT_MUST_CHECK pfmt_status pfmt_format_find(pfmt_format *format, const pfmt_input *input,
                                             pfmt_job *job, pfmt_error *error);

#endif
