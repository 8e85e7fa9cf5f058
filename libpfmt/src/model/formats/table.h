/* The table of formats. Every command uses it to identify files. */
#ifndef PFMT_MODEL_FORMATS_TABLE_H
#define PFMT_MODEL_FORMATS_TABLE_H

#include "model/formats/format.h"

/* Each row names a `const pfmt_format pfmt_format_NAME`. The first that recognises a file wins. */
/* clang-format off */
#define PFMT_FORMAT_TABLE(ROW) \
    ROW(safetensors) /* first, because its length field can spell any other signature */ \
    ROW(zip) ROW(inner_zip) ROW(zip_series) ROW(torch_zip) ROW(pt2) ROW(keras) ROW(skops) \
    ROW(npz) ROW(torch_package) ROW(torch_tar) ROW(stable_baselines) ROW(mediapipe_bundle) \
    ROW(ort) ROW(executorch) ROW(executorch_data) ROW(torch_mobile) ROW(catboost) \
    ROW(torch_legacy) ROW(torch_distributed) ROW(npy) ROW(xgboost_old) ROW(gguf) ROW(onnx) \
    ROW(saved_model) ROW(coreml) ROW(hdf5) ROW(tflite) ROW(lightgbm) ROW(xgboost_binary) ROW(tar) \
    ROW(compressed) ROW(pdm) ROW(spacy) ROW(onnx_text) ROW(coreml_package) ROW(compiled_coreml) \
    ROW(paddle) ROW(xgboost_json) ROW(catboost_json) ROW(mediapipe_graph) ROW(tensorflow_graph) \
    ROW(tensorflow_text) ROW(openvino) ROW(json) ROW(text) ROW(sentencepiece) \
    ROW(tensorflow_index) ROW(flax) ROW(onnx_values) ROW(media) ROW(sidecar)
/* clang-format on */

#define PFMT_DECLARE_FORMAT(name) extern const pfmt_format pfmt_format_##name;
PFMT_FORMAT_TABLE(PFMT_DECLARE_FORMAT)

#define PFMT_NUMBER_FORMAT(name) PFMT_FORMAT_NUMBER_##name,
enum {
    PFMT_FORMAT_TABLE(PFMT_NUMBER_FORMAT) PFMT_FORMAT_COUNT
};

/* pfmt_formats ends with NULL. pfmt_format_unknown is for files that no row recognises. */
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

/*
 * Also runs the `detect` functions, which read further. Does not list a zip's members, so a PyTorch
 * zip is reported as a plain zip.
 */
PFMT_MUST_CHECK pfmt_status pfmt_format_sniff(const pfmt_format **format, const pfmt_input *input,
                                              pfmt_job *job, pfmt_error *error);

/*
 * Returns the first format that the names of an archive's members indicate, or NULL. If `after` is
 * not NULL, only later rows count.
 */
const pfmt_format *pfmt_format_by_members(const pfmt_archive *archive, const pfmt_format *after);

/* Identifies a file fully: by its signature, by `detect`, and for a zip by its members. */
PFMT_MUST_CHECK pfmt_status pfmt_format_find(const pfmt_format **format, const pfmt_input *input,
                                             pfmt_job *job, pfmt_error *error);

#endif
