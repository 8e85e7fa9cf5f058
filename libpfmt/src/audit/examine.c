/* What a file is. Content decides; a name only tells how much to suspect of unknown content. */
#include "audit/checks.h"

#include "base/impostor.h"

static const char *const pickle_names[] = {"*.pkl", "*.pickle",   "*.joblib", "*.dill",
                                           "*.pt",  "*.pth",      "*.th",     "*.ckpt",
                                           "*.bin", "*.pdparams", NULL};

/* Models, in formats that we read or not. Other files are named *.bin too, so that is not enough.
 */
static const char *const model_names[] = {"*.pdm",
                                          "*.safetensors",
                                          "*.gguf",
                                          "*.ggml",
                                          "*.onnx",
                                          "*.ort",
                                          "*.npy",
                                          "*.npz",
                                          "*.pkl",
                                          "*.pickle",
                                          "*.joblib",
                                          "*.dill",
                                          "*.pt",
                                          "*.pth",
                                          "*.pth.tar",
                                          "*.pt2",
                                          "*.pte",
                                          "*.ptl",
                                          "*.th",
                                          "*.ckpt",
                                          "*.pdparams",
                                          "*model*.bin",
                                          "*weight*.bin",
                                          "*.h5",
                                          "*.keras",
                                          "*.tflite",
                                          "*model*.pb",
                                          "*graph*.pb",
                                          "*model*.msgpack",
                                          "*.mlmodel",
                                          "*.caffemodel",
                                          "*.nemo",
                                          "*.t7",
                                          "*.ot",
                                          "*.data-[0-9]*-of-*",
                                          NULL};

static const char *const python_names[] = {"*.py", NULL};

/* Pictures, sound, and what macOS leaves in folders. */
static const struct {
    const char *bytes;
    size_t size;
} harmless_starts[] = {
    {"\x89PNG", 4}, {"\xff\xd8\xff", 3}, {"GIF8", 4}, {"RIFF", 4},      {"%PDF", 4},
    {"fLaC", 4},    {"OggS", 4},         {"ID3", 3},  {"\0\5\26\7", 4}, {"\0\0\0\1Bud1", 8},
};

typedef struct {
    uint8_t bytes[8];
} file_start;

bool pfmt_is_model_name(const char *path)
{
    return pfmt_name_fits(path, model_names);
}

static bool is_harmless(const pfmt_subject *subject, const file_start *start)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(harmless_starts); index++)
        if (memcmp(start, harmless_starts[index].bytes, harmless_starts[index].size) == 0)
            return true;
    return pfmt_format_is_harmless_name(subject->name);
}

static pfmt_pickle_odds odds_of_pickle(const pfmt_subject *subject, const file_start *start)
{
    const bool has_name = pfmt_name_fits(subject->name, pickle_names);
    const bool has_protocol =
        start->bytes[0] == 0x80 && start->bytes[1] >= 2 && start->bytes[1] <= 5;
    if (has_protocol && has_name)
        return PFMT_PICKLE_CERTAIN;
    return has_protocol || has_name ? PFMT_PICKLE_LIKELY : PFMT_PICKLE_UNLIKELY;
}

static pfmt_status check_text(const pfmt_subject *subject)
{
    const bool only_models = subject->audit->options.only_models;
    pfmt_error impostor;
    pfmt_subject_identify(subject, "text", PFMT_IS_OTHER);
    if (pfmt_check_not_impostor(subject->input, &impostor) != PFMT_OK &&
        (pfmt_is_model_name(subject->name) || impostor.status != PFMT_ERR_ABSENT ||
         (!only_models &&
          (impostor.flaw == PFMT_FLAW_LFS_POINTER || pfmt_format_claim(subject->name) ||
           pfmt_is_config_name(subject->name))))) {
        pfmt_subject_identify(subject, "other",
                              pfmt_is_model_name(subject->name) ? PFMT_IS_MODEL : PFMT_IS_OTHER);
        *subject->error = impostor;
        return impostor.status;
    }
    /* Such as the plain words with which a server refused a download. */
    if (!only_models && (pfmt_is_model_name(subject->name) || pfmt_format_claim(subject->name)))
        return pfmt_fail_hint(subject->error, PFMT_ERR_UNKNOWN_FORMAT,
                              "read it, since it may be an error saved by a failed download",
                              "it is named like a model, but is text");
    if (!only_models && pfmt_name_fits(subject->name, python_names))
        pfmt_subject_find(subject, PFMT_RULE_SOURCE_CODE, PFMT_ANYWHERE,
                          "this is Python code, and was not checked");
    return pfmt_check_json(subject);
}

static pfmt_status check_binary(const pfmt_subject *subject, const file_start *start)
{
    const bool is_model = pfmt_is_model_name(subject->name);
    const bool is_media =
        !is_model && !pfmt_format_claim(subject->name) && is_harmless(subject, start);
    if (is_media)
        pfmt_subject_identify(subject, "media", PFMT_IS_OTHER);
    if (is_media || (!is_model && subject->audit->options.only_models))
        return PFMT_OK;
    pfmt_subject_identify(subject, "other", is_model ? PFMT_IS_MODEL : PFMT_IS_OTHER);
    return pfmt_fail(subject->error, PFMT_ERR_UNKNOWN_FORMAT,
                     "its format is not one that pfmt reads, or its start is damaged");
}

static pfmt_status check_unknown(const pfmt_subject *subject, pfmt_format format)
{
    file_start start;
    bool is_data = false, is_pickle;
    PFMT_TRY(pfmt_input_read_padded(subject->input, (pfmt_extent){0, sizeof start}, &start,
                                    subject->error));
    if (format == PFMT_FORMAT_OTHER && !is_harmless(subject, &start) &&
        (!subject->audit->options.only_models || pfmt_is_model_name(subject->name)))
        PFMT_TRY(pfmt_is_onnx_data(&is_data, subject));
    const pfmt_pickle_search search = {is_data ? PFMT_PICKLE_UNLIKELY
                                               : odds_of_pickle(subject, &start)};
    const pfmt_status status = pfmt_check_pickles(&is_pickle, subject, search);
    if (is_pickle || is_data)
        pfmt_subject_identify(subject, is_pickle ? "pickle" : "onnx-data",
                              is_pickle ? PFMT_IS_MODEL : PFMT_IS_OTHER);
    if (is_pickle && status == PFMT_OK && subject->depth == 0)
        pfmt_subject_find(subject, PFMT_RULE_WEIGHTS_UNSEEN, PFMT_ANYWHERE,
                          "its imports were checked, but not the numbers in it");
    if (status != PFMT_OK || is_pickle || is_data)
        return status;
    return format == PFMT_FORMAT_OTHER ? check_binary(subject, &start) : check_text(subject);
}

static pfmt_status check_known(const pfmt_subject *subject, pfmt_format format)
{
    /* A file can be valid in its format, and to another loader a pickle. */
    bool is_pickle;
    if (format != PFMT_FORMAT_TORCH_LEGACY)
        PFMT_TRY(pfmt_subject_absorb(
            subject, pfmt_check_pickles(&is_pickle, subject, (pfmt_pickle_search){.count = 1})));
    PFMT_TRY(pfmt_subject_absorb(subject, pfmt_check_next_shard(subject)));
    if (format == PFMT_FORMAT_ZIP || format == PFMT_FORMAT_TAR)
        return pfmt_check_archive(subject, format);
    return format == PFMT_FORMAT_ONNX ? pfmt_check_onnx(subject)
                                      : pfmt_check_tensors(subject, format, NULL);
}

static pfmt_status check(const pfmt_subject *subject)
{
    pfmt_format format;
    bool is_pickle;
    if (pfmt_bytes_equal(pfmt_path_name(subject->name), PFMT_MODEL_SIGNATURE) &&
        !subject->audit->options.only_models) {
        PFMT_TRY(pfmt_subject_absorb(subject, pfmt_check_signed_files(subject)));
        return pfmt_check_pickles(&is_pickle, subject, (pfmt_pickle_search){PFMT_PICKLE_UNLIKELY});
    }
    PFMT_TRY(pfmt_format_glance(&format, subject->input, subject->error));
    const bool is_unknown =
        format == PFMT_FORMAT_OTHER || format == PFMT_FORMAT_TEXT || format == PFMT_FORMAT_JSON;
    /* A .pdm whose start is damaged is known by its end. */
    if (format == PFMT_FORMAT_PDM || format == PFMT_FORMAT_OTHER ||
        pfmt_ends_with(subject->name, ".pdm")) {
        const pfmt_status status = pfmt_check_container(subject);
        if (status != PFMT_ERR_UNKNOWN_FORMAT) {
            PFMT_TRY(pfmt_subject_absorb(subject, status));
            return pfmt_check_pickles(&is_pickle, subject, (pfmt_pickle_search){.count = 1});
        }
    }
    return is_unknown ? check_unknown(subject, format) : check_known(subject, format);
}

pfmt_status pfmt_check_file(const pfmt_subject *subject)
{
    PFMT_TRY(pfmt_job_advance(&subject->audit->job, 0, subject->error));
    return pfmt_subject_absorb(subject, check(subject));
}
