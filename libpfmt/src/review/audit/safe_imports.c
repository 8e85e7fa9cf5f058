#include "review/audit/safe_imports.h"

#include "core/base/bytes.h"
#include "model/formats/base/word_list.h"
#include "review/audit/safe_lists.h"

typedef struct {
    const pfmt_module_names *rows;
    bool (*has_module)(const char *listed, const char *module);
    pfmt_safety safety;
    unsigned powers;
} safe_list;

static bool is_within(const char *module, const char *package)
{
    return strncmp(module, package, strlen(package)) == 0 && strchr(".", module[strlen(package)]);
}

/* A package of one word, such as "torch", exports too much to stand for a module below it. */
static bool is_related(const char *listed, const char *module)
{
    return is_within(module, listed) || (strchr(module, '.') && is_within(listed, module));
}

/* PyTorch's modules call their layers and hooks, under any key. */
#define NETWORK_POWERS (PFMT_REACHES_VALUES | PFMT_CHANGES_CLASSES)

static const safe_list lists[] = {
    {pfmt_safe_values, pfmt_word_list_has, PFMT_SAFE_VALUE},
    {pfmt_safe_functions, pfmt_word_list_has, PFMT_SAFE_VALUE, PFMT_CHANGES_CLASSES},
    {pfmt_safe_estimators, is_related, PFMT_SAFE_MODEL, PFMT_CHANGES_CLASSES},
    {pfmt_safe_estimator_states, pfmt_word_list_has, PFMT_SAFE_STATE},
    {pfmt_safe_scorers, pfmt_word_list_has, PFMT_SAFE_SCORER, PFMT_CHANGES_CLASSES},
    {pfmt_safe_torch_models, is_related, PFMT_SAFE_MODEL, NETWORK_POWERS},
    {pfmt_safe_networks, pfmt_word_list_has, PFMT_SAFE_MODEL, NETWORK_POWERS},
    {pfmt_safe_network_states, pfmt_word_list_has, PFMT_SAFE_STATE, NETWORK_POWERS},
    {pfmt_safe_training, pfmt_word_list_has, PFMT_SAFE_MODEL, PFMT_REACHES_VALUES},
    {pfmt_safe_training_states, pfmt_word_list_has, PFMT_SAFE_STATE, PFMT_REACHES_VALUES},
    {pfmt_safe_configs, pfmt_word_list_has, PFMT_SAFE_CONFIG, PFMT_REACHES_VALUES},
};

static const safe_list *find_list(const char *module, const char *name)
{
    for (const safe_list *list = lists; list < lists + PFMT_COUNT_OF(lists); list++)
        for (const pfmt_module_names *row = list->rows; row->modules; row++)
            if (list->has_module(row->modules, module) && pfmt_word_list_has(row->names, name))
                return list;
    return NULL;
}

pfmt_safety pfmt_safety_of(const char *module, const char *name)
{
    const safe_list *list = find_list(module, name);
    return list ? list->safety : PFMT_SAFE_NOT;
}

bool pfmt_import_has_power(const char *module, const char *name, pfmt_import_power power)
{
    const safe_list *list = find_list(module, name);
    return (list && (list->powers & power)) ||
           (power == PFMT_REACHES_VALUES && pfmt_bytes_start_with(pfmt_bytes_of(module), "torch"));
}
