#include "model/source/weights_names.h"

#include "core/base/path.h"
#include "model/formats/base/shard_name.h"
#include "model/formats/file_names.h"

#include <limits.h>
#include <stdio.h>

#define INDEX ".index.json"

/* The ranks of the names that are not in the table. */
enum {
    RANK_INDEX = 10,
    RANK_OTHER_VARIANT = 14,
};

/* transformers looks for the first four in this order. */
static const struct {
    const char *name;
    unsigned rank;
} usual_names[] = {
    {"model.safetensors", 1},
    {"model.safetensors" INDEX, 2},
    {"pytorch_model.bin", 3},
    {"pytorch_model.bin" INDEX, 4},
    {"model.onnx", 5},
    {"diffusion_pytorch_model.safetensors" INDEX, 6},
    {"diffusion_pytorch_model.safetensors", 7},
    {"diffusion_pytorch_model.bin" INDEX, 8},
    {"diffusion_pytorch_model.bin", 9},
};

static const char *base_name(const char *path)
{
    return (const char *)pfmt_path_name(path).data;
}

static bool has_usual_stem(const char *path)
{
    return PFMT_NAME_IS(path, "model.*", "pytorch_model.*", "diffusion_pytorch_model.*");
}

/* A variant comes before the last extension, as in "model.safetensors.index.fp16.json". */
pfmt_bytes pfmt_weights_variant(const char *path)
{
    const char *name = base_name(path), *dot = strchr(name, '.');
    if (!has_usual_stem(name) || !PFMT_NAME_IS(name, "*.safetensors", "*.bin", "*.json") ||
        pfmt_shard_name_parse(name).digits)
        return (pfmt_bytes){(const uint8_t *)name, 0};
    for (; dot != strrchr(name, '.'); dot = strchr(dot + 1, '.')) {
        const pfmt_bytes piece = {(const uint8_t *)dot + 1, strcspn(dot + 1, ".")};
        if (!pfmt_bytes_equal(piece, "safetensors") && !pfmt_bytes_equal(piece, "bin") &&
            !pfmt_bytes_equal(piece, "index"))
            return piece;
    }
    return (pfmt_bytes){(const uint8_t *)name, 0};
}

static unsigned rank_without_variant(const char *name)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(usual_names); index++)
        if (strcmp(name, usual_names[index].name) == 0)
            return usual_names[index].rank;
    if (pfmt_ends_with(name, INDEX))
        return RANK_INDEX + !pfmt_ends_with(name, ".safetensors" INDEX);
    return pfmt_name_weights_rank(name) ? PFMT_RANK_UNUSUAL + pfmt_name_weights_rank(name) : 0;
}

unsigned pfmt_weights_rank(const char *path, const char *variant)
{
    const char *name = base_name(path);
    const pfmt_bytes name_variant = pfmt_weights_variant(name);
    char plain[NAME_MAX + 1];
    if (name_variant.size > 0)
        snprintf(plain, sizeof plain, "%.*s%s", (int)((const char *)name_variant.data - 1 - name),
                 name, (const char *)name_variant.data + name_variant.size);
    const unsigned rank = rank_without_variant(name_variant.size > 0 ? plain : name);
    if (rank == 0 || rank >= PFMT_RANK_UNUSUAL ||
        pfmt_bytes_equal(name_variant, variant ? variant : ""))
        return rank;
    /* If the requested variant is missing, loaders fall back to the weights with no variant. */
    const unsigned format = !strstr(name, ".safetensors") ? 2 : strstr(name, ".index.") ? 0 : 1;
    return RANK_OTHER_VARIANT + (name_variant.size > 0 ? 3U : 0U) + format;
}

bool pfmt_is_adapter_name(const char *path)
{
    return PFMT_NAME_IS(path, "adapter_model.*", "adapter.*", "adapters.*", "pytorch_adapter.*",
                        "pytorch_lora_weights.*");
}

char *pfmt_weights_slot(pfmt_arena *arena, const char *path)
{
    const char *name = base_name(path), *end = strrchr(name, '.');
    const char *shard_number = pfmt_shard_name_parse(name).digits;
    if (has_usual_stem(name))
        end = name;
    else if (pfmt_is_index_name(name))
        end = strchr(name, '.');
    else if (shard_number)
        end = shard_number - (shard_number > name);
    return pfmt_arena_format(arena, "%.*s", (int)(end ? (size_t)(end - path) : strlen(path)), path);
}

/* adapter_model.bin and diffusion_pytorch_model.bin keep their stems in safetensors. */
char *pfmt_weights_name_as_safetensors(pfmt_arena *arena, const char *path, bool keeps_variant)
{
    const char *stem = base_name(path), *suffix = strstr(stem, "_model.");
    pfmt_bytes variant = pfmt_weights_variant(path);
    variant.size = keeps_variant ? variant.size : 0;
    if (suffix && strncmp(stem, "pytorch_model.", strlen("pytorch_model.")) != 0)
        stem = suffix + 1;
    return pfmt_arena_format(arena, "%.*smodel%s%.*s.safetensors", (int)(stem - path), path,
                             variant.size ? "." : "", (int)variant.size, variant.data);
}
