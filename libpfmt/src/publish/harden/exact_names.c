#include "publish/harden/exact_names.h"

#include <string.h>

/* DeepSeek-V3's routers have 1.8 million weights. */
#define MAX_DECISIVE_COUNT (4U << 20)

bool pfmt_is_quantization_table(const char *name)
{
    const char *last = strrchr(name, '.') ? strrchr(name, '.') : name;
    return strstr(last, "scale") || strstr(last, "zero") || strstr(last, "absmax") ||
           strstr(last, "biases");
}

/* Whether the name's last parts are one of these. */
static bool has_ending(const char *name, const char *const *endings)
{
    const size_t length = strlen(name);
    for (; *endings; endings++) {
        const size_t start = length - pfmt_min(length, strlen(*endings));
        if (strcmp(name + start, *endings) == 0 && (start == 0 || name[start - 1] == '.'))
            return true;
    }
    return false;
}

bool pfmt_is_decisive(const pfmt_tensor *tensor, bool model_has_experts)
{
    static const char *const routers[] = {"gate.weight",
                                          "gate.wg.weight",
                                          "router.weight",
                                          "router.layer.weight",
                                          "router.proj.weight",
                                          "router.classifier.weight",
                                          NULL};
    static const char *const tables[] = {"relative_attention_bias.weight",
                                         "relative_position_bias_table",
                                         "query_position_embeddings.weight",
                                         "position_embeddings",
                                         "register_tokens",
                                         NULL};
    return tensor->count <= MAX_DECISIVE_COUNT &&
           (has_ending(tensor->name, tables) ||
            (model_has_experts && has_ending(tensor->name, routers)));
}
