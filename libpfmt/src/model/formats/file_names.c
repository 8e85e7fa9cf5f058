#include "model/formats/file_names.h"

#include "model/formats/table.h"

#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>

#define DOWNLOAD_RECORDS ".cache/huggingface/"

#define MODEL PFMT_NAME_MODEL
#define PICKLE PFMT_NAME_PICKLE

/* Name patterns for bare pickles, which have no signature, and for formats not in the table. */
static const pfmt_name_pattern other_names[] = {
    {"*.pkl", MODEL | PICKLE},
    {"*.pickle", MODEL | PICKLE},
    {"*.joblib", MODEL | PICKLE},
    {"*.dill", MODEL | PICKLE},
    {"*.pdparams", MODEL | PICKLE},
    {"*.ggml", MODEL},
    {"*.ptl", MODEL},
    {"*model*.bin", MODEL},
    {"*weight*.bin", MODEL},
    {"*.caffemodel", MODEL},
    {"*.nemo", MODEL},
    {"*.t7", MODEL},
    {"*.data-[0-9]*-of-*[0-9]", MODEL},
    {0},
};

static unsigned matching_flags(const pfmt_name_pattern *patterns, const char *name)
{
    unsigned flags = 0;
    for (; patterns && patterns->pattern; patterns++)
        if (fnmatch(patterns->pattern, name, FNM_CASEFOLD) == 0)
            flags |= patterns->flags;
    return flags;
}

/* A name gets the flags of every pattern that it matches. */
static unsigned exact_flags_of(const char *path)
{
    unsigned flags = matching_flags(other_names, pfmt_base_name(path));
    for (const pfmt_format *const *format = pfmt_formats; *format; format++)
        flags |= matching_flags((*format)->names, pfmt_base_name(path));
    return flags & PFMT_NAME_NO_MODEL ? PFMT_NAME_NO_MODEL : flags;
}

/* Ignores a compression suffix: "model.pkl.gz" gets the flags of "model.pkl". */
static unsigned flags_of(const char *path)
{
    char name[PATH_MAX];
    snprintf(name, sizeof name, "%.*s", (int)pfmt_name_length_uncompressed(pfmt_base_name(path)),
             pfmt_base_name(path));
    return exact_flags_of(name);
}

unsigned pfmt_name_weights_rank(const char *path)
{
    for (const pfmt_format *const *format = pfmt_formats; *format; format++)
        for (const pfmt_name_pattern *name = (*format)->names; name && name->pattern; name++)
            if (name->rank && fnmatch(name->pattern, pfmt_base_name(path), 0) == 0)
                return name->rank;
    return 0;
}

bool pfmt_is_model_name(const char *path)
{
    return flags_of(path) & MODEL;
}

bool pfmt_name_rules_out_model(const char *path)
{
    return flags_of(path) & PFMT_NAME_NO_MODEL;
}

bool pfmt_is_named_like_weights(const char *path)
{
    return pfmt_is_model_name(path) || pfmt_name_weights_rank(path);
}

bool pfmt_name_suggests_pickle(const char *path)
{
    return flags_of(path) & PICKLE;
}

bool pfmt_is_index_name(const char *path)
{
    return PFMT_NAME_IS(path, "*.index.json", "*.index.*.json");
}

bool pfmt_is_config_name(const char *path)
{
    return pfmt_is_index_name(path) ||
           PFMT_NAME_IS(path, "config.json", "*_config.json", "config_*.json", "modules.json",
                        "chat_template.json", "model_index.json", "modular_model_index.json",
                        "config.[0-9]*.json", "special_tokens_map.json", "MLmodel", "config.cfg");
}

bool pfmt_may_need_other_files(const char *path)
{
    return pfmt_is_index_name(path) ||
           exact_flags_of(path) & (PFMT_NAME_SPLIT | PFMT_NAME_DATA_FILES);
}

bool pfmt_name_suggests_data_files(const char *path)
{
    return exact_flags_of(path) & PFMT_NAME_DATA_FILES;
}

bool pfmt_is_download_record(const char *path)
{
    return pfmt_bytes_start_with(pfmt_bytes_of(path), DOWNLOAD_RECORDS) ||
           strstr(path, "/" DOWNLOAD_RECORDS);
}

bool pfmt_is_cache_debris(const char *path)
{
    return fnmatch("*blobs/*.incomplete", path, 0) == 0 ||
           fnmatch("*blobs/sha256-*-partial*", path, 0) == 0 || /* Ollama's */
           (pfmt_is_download_record(path) && PFMT_NAME_IS(path, "*.incomplete"));
}
