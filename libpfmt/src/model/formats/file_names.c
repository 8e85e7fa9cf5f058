#include "model/formats/file_names.h"

#include "core/base/path.h"

#include <fnmatch.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define DIGITS "0123456789"
#define NUMBER_SIZE 5
#define DOWNLOAD_RECORDS ".cache/huggingface/"

enum {
    MODEL = 1,  /* hardly anything else has such a name */
    PICKLE = 2, /* loaders unpickle a file with such a name */
};

/* A name has the flags of every row that it fits, and the rank of the first that has one. */
static const struct {
    const char *pattern;
    unsigned flags;
    unsigned rank;
} names[] = {
    {"*.safetensors", MODEL, 1},
    {"*.bin", PICKLE, 2},
    {"*.pt", MODEL | PICKLE, 2},
    {"*.pth", MODEL | PICKLE, 2},
    {"*.pth.tar", MODEL, 2},
    {"*.th", MODEL | PICKLE, 2},
    {"*.ckpt", MODEL | PICKLE, 2},
    {"*.onnx", MODEL, 3},
    {"*.npz", MODEL, 4},
    {"*.npy", MODEL, 4},
    {"*.gguf", MODEL, 5},
    {"*.pkl", MODEL | PICKLE},
    {"*.pickle", MODEL | PICKLE},
    {"*.joblib", MODEL | PICKLE},
    {"*.dill", MODEL | PICKLE},
    {"*.pdparams", MODEL | PICKLE},
    {"*.pdm", MODEL},
    {"*.ggml", MODEL},
    {"*.ort", MODEL},
    {"*.pt2", MODEL},
    {"*.pte", MODEL},
    {"*.ptl", MODEL},
    {"*.distcp", MODEL},
    {"*model*.bin", MODEL},
    {"*weight*.bin", MODEL},
    {"*.h5", MODEL},
    {"*.keras", MODEL},
    {"*.tflite", MODEL},
    {"*model*.pb", MODEL},
    {"*graph*.pb", MODEL},
    {"*model*.msgpack", MODEL},
    {"*.mlmodel", MODEL},
    {"*.caffemodel", MODEL},
    {"*.nemo", MODEL},
    {"*.t7", MODEL},
    {"*.ot", MODEL},
    {"*.data-[0-9]*-of-*[0-9]", MODEL},
};

static const char *last_part(const char *path)
{
    return (const char *)pfmt_path_name(path).data;
}

bool pfmt_name_fits(const char *path, const char *const *patterns)
{
    for (; *patterns; patterns++)
        if (fnmatch(*patterns, last_part(path), FNM_CASEFOLD) == 0)
            return true;
    return false;
}

size_t pfmt_name_length_uncompressed(const char *path)
{
    static const char *const endings[] = {".gz", ".z", ".zst", ".xz", ".lzma", ".bz2", ".lz4"};
    const char *dot = strrchr(last_part(path), '.');
    for (size_t index = 0; dot && dot != last_part(path) && index < PFMT_COUNT_OF(endings); index++)
        if (strcasecmp(dot, endings[index]) == 0)
            return (size_t)(dot - path);
    return strlen(path);
}

/* "model.pkl.gz" claims what "model.pkl" does. */
static unsigned flags_of(const char *path)
{
    char name[PATH_MAX];
    unsigned flags = 0;
    snprintf(name, sizeof name, "%.*s", (int)pfmt_name_length_uncompressed(last_part(path)),
             last_part(path));
    for (size_t index = 0; index < PFMT_COUNT_OF(names); index++)
        if (fnmatch(names[index].pattern, name, FNM_CASEFOLD) == 0)
            flags |= names[index].flags;
    return flags;
}

unsigned pfmt_name_weights_rank(const char *path)
{
    for (size_t index = 0; names[index].rank; index++)
        if (fnmatch(names[index].pattern, last_part(path), 0) == 0)
            return names[index].rank;
    return 0;
}

bool pfmt_is_model_name(const char *path)
{
    return flags_of(path) & MODEL;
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
                        "model_index.json", "modular_model_index.json");
}

bool pfmt_may_need_other_files(const char *path)
{
    return pfmt_is_index_name(path) || PFMT_NAME_IS(path, "*.onnx", "*-of-*.gguf");
}

bool pfmt_is_download_record(const char *path)
{
    return pfmt_bytes_start_with(pfmt_bytes_of(path), DOWNLOAD_RECORDS) ||
           strstr(path, "/" DOWNLOAD_RECORDS);
}

pfmt_shard_name pfmt_shard_name_parse(const char *path)
{
    const char *name = last_part(path);
    for (const char *middle = name; (middle = strstr(middle, "-of-")); middle++) {
        const char *count = middle + strlen("-of-");
        if (middle - name >= NUMBER_SIZE && strspn(middle - NUMBER_SIZE, DIGITS) == NUMBER_SIZE &&
            strspn(count, DIGITS) >= NUMBER_SIZE)
            return (pfmt_shard_name){middle - NUMBER_SIZE, strtoul(middle - NUMBER_SIZE, NULL, 10),
                                     strtoul(count, NULL, 10)};
    }
    return (pfmt_shard_name){0};
}

char *pfmt_shard_name_sibling(const char *path, unsigned long number)
{
    const char *digits = pfmt_shard_name_parse(path).digits;
    char *sibling;
    const int size =
        asprintf(&sibling, "%.*s%05lu%s", (int)(digits - path), path, number, digits + NUMBER_SIZE);
    return size < 0 ? NULL : sibling;
}
