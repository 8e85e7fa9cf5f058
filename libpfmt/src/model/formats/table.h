/* The table of formats. Every command asks here what a file is, and only its content decides. */
#ifndef PFMT_MODEL_FORMATS_TABLE_H
#define PFMT_MODEL_FORMATS_TABLE_H

#include "model/formats/format.h"

/* Each row names a `const pfmt_format pfmt_format_NAME`. The first that recognises a file wins. */
#define PFMT_FORMAT_TABLE(ROW)                                                           \
    ROW(safetensors) /* first, because its length field can spell any other signature */ \
    ROW(zip)                                                                             \
    ROW(zip_series)                                                                      \
    ROW(torch_zip)                                                                       \
    ROW(npz)                                                                             \
    ROW(torch_legacy)                                                                    \
    ROW(npy)                                                                             \
    ROW(gguf)                                                                            \
    ROW(onnx)                                                                            \
    ROW(tar)                                                                             \
    ROW(compressed)                                                                      \
    ROW(pdm)                                                                             \
    ROW(json)                                                                            \
    ROW(text)                                                                            \
    ROW(sentencepiece)                                                                   \
    ROW(media)                                                                           \
    ROW(sidecar)

#define PFMT_DECLARE_FORMAT(name) extern const pfmt_format pfmt_format_##name;
PFMT_FORMAT_TABLE(PFMT_DECLARE_FORMAT)

/* The rows, ending with NULL; and the format of a file that no row recognises. */
extern const pfmt_format *const pfmt_formats[];
extern const pfmt_format pfmt_format_unknown;

static inline bool pfmt_format_holds_no_weights(const pfmt_format *format)
{
    return format->content == PFMT_HOLDS_TEXT || format->content == PFMT_HOLDS_NO_WEIGHTS;
}

static inline bool pfmt_format_can_be_shard(const pfmt_format *format)
{
    return format->list_tensors && !format->has_graph;
}

/* Reads only the first bytes, so a format without a signature, such as text, stays unknown. */
PFMT_MUST_CHECK pfmt_status pfmt_format_by_signature(const pfmt_format **format,
                                                     const pfmt_input *input, pfmt_error *error);

/* Reads further, but does not list a zip's members. So PyTorch's zip counts as a plain one. */
PFMT_MUST_CHECK pfmt_status pfmt_format_sniff(const pfmt_format **format, const pfmt_input *input,
                                              pfmt_job *job, pfmt_error *error);

/* The format that an archive's members show, or NULL. */
const pfmt_format *pfmt_format_by_members(const pfmt_archive *archive);

/* Takes all three steps. */
PFMT_MUST_CHECK pfmt_status pfmt_format_find(const pfmt_format **format, const pfmt_input *input,
                                             pfmt_job *job, pfmt_error *error);

#endif
