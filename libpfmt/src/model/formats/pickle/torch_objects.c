#include "model/formats/pickle/torch_objects.h"

#include "core/base/name_map.h"
#include "core/tensor/floats.h"
#include "model/formats/pickle/torch_tensor.h"

#include <stdio.h>

/* Beyond these limits, a value is assumed to hold weights. */
#define MAX_SEARCH_DEPTH 256
#define MAX_SEARCHED 2000000

/* Marking a container as seen takes as long as visiting this many values. */
#define CONTAINER_COST 8

#define MAX_PATH_DEPTH 32

/* Where training scripts put the weights, in order of preference. */
static const char *const weight_keys[] = {
    "state_dict", "model_state_dict", "model",  "model_state",    "module",    "net",
    "network",    "weights",          "params", "state_dict_ema", "model_ema", "params_ema"};

bool pfmt_py_is_mapping(const pfmt_py *value)
{
    return pfmt_py_is(value, PFMT_PY_DICT) ||
           pfmt_py_is_call_to(value, "collections.OrderedDict") ||
           pfmt_py_is_call_to(value, "collections.defaultdict");
}

bool pfmt_py_member_at(pfmt_py_member *member, const pfmt_py *container, size_t index)
{
    /* Python 2 passes an OrderedDict its members as a list of pairs. */
    const pfmt_py *pairs =
        container->kind == PFMT_PY_CALL ? pfmt_py_item(container->arguments, 0) : NULL;
    const pfmt_py *pair = pfmt_py_item(pairs, index);
    if (container->kind == PFMT_PY_SEQUENCE)
        *member = (pfmt_py_member){NULL, pfmt_py_item(container, index)};
    else if (pair)
        *member = (pfmt_py_member){pfmt_py_item(pair, 0), pfmt_py_item(pair, 1)};
    else if (index < container->count / 2)
        *member = (pfmt_py_member){container->items[2 * index], container->items[2 * index + 1]};
    else
        return false;
    return member->value != NULL;
}

bool pfmt_py_calls_numpy(const pfmt_py *value, const char *function)
{
    return pfmt_py_is(value, PFMT_PY_CALL) && pfmt_py_is(value->callee, PFMT_PY_IMPORT) &&
           pfmt_bytes_start_with(value->callee->text, "numpy.") &&
           memmem(value->callee->text.data, value->callee->text.size, function, strlen(function));
}

/* A tensor that cannot be read, such as a sparse one, may be weights. */
static bool is_weight_tensor(const pfmt_py *value, unsigned least_rank)
{
    pfmt_torch_view view;
    return pfmt_torch_parse_view(&view, value, NULL) != PFMT_OK ||
           (pfmt_dtype_is_float(view.tensor.dtype) && view.tensor.count > 1 &&
            view.tensor.rank >= least_rank);
}

typedef struct {
    pfmt_name_map seen; /* the addresses of containers, which can be shared and form cycles */
    size_t *searched;
    bool wants_network; /* only matrices count, and not those of an optimizer */
    bool holds;
    pfmt_error *error;
} searcher;

static pfmt_status search(searcher *self, const pfmt_py *value, unsigned depth)
{
    char address[24];
    if (!value || self->holds || (value->count == 0 && value->kind != PFMT_PY_CALL))
        return PFMT_OK;
    if (pfmt_torch_is_tensor(value)) {
        self->holds = is_weight_tensor(value, self->wants_network ? 2 : 0);
        return PFMT_OK;
    }
    snprintf(address, sizeof address, "%p", (const void *)value);
    if (pfmt_name_map_has(&self->seen, address))
        return PFMT_OK;
    PFMT_TRY(pfmt_name_map_add(&self->seen, address, self->error));
    *self->searched += CONTAINER_COST + value->count;
    const bool is_array =
        pfmt_py_calls_numpy(value, "._reconstruct") || pfmt_py_calls_numpy(value, "._frombuffer");
    self->holds = (is_array && !self->wants_network) || depth == MAX_SEARCH_DEPTH ||
                  *self->searched > MAX_SEARCHED;
    if (self->wants_network && pfmt_py_find(value, "param_groups")) /* an optimizer's state */
        return PFMT_OK;
    for (size_t index = 0; index < value->count && !self->holds; index++)
        PFMT_TRY(search(self, value->items[index], depth + 1));
    if (value->kind != PFMT_PY_CALL)
        return PFMT_OK;
    PFMT_TRY(search(self, value->arguments, depth + 1));
    return search(self, value->state, depth + 1);
}

static pfmt_status run_search(bool *holds, searcher self, const pfmt_py *value)
{
    const pfmt_status status = search(&self, value, 0);
    *holds = self.holds;
    pfmt_name_map_release(&self.seen);
    return status;
}

pfmt_status pfmt_py_holds_weights(bool *holds, const pfmt_py *value, size_t *searched,
                                  pfmt_error *error)
{
    return run_search(holds, (searcher){.searched = searched, .error = error}, value);
}

pfmt_status pfmt_py_holds_network(bool *holds, const pfmt_py *value, size_t *searched,
                                  pfmt_error *error)
{
    return run_search(
        holds, (searcher){.searched = searched, .wants_network = true, .error = error}, value);
}

bool pfmt_py_is_training_key(const pfmt_py *key)
{
    static const char *const words[] = {"optim",  "scheduler", "lr_sched",
                                        "scaler", "rng",       "random_state"};
    for (size_t index = 0; pfmt_py_is(key, PFMT_PY_STRING) && index < PFMT_COUNT_OF(words); index++)
        if (memmem(key->text.data, key->text.size, words[index], strlen(words[index])))
            return true;
    return false;
}

static size_t find_key(const pfmt_py *mapping, const char *key)
{
    pfmt_py_member member;
    for (size_t index = 0; pfmt_py_member_at(&member, mapping, index); index++)
        if (pfmt_py_has_text(member.key, PFMT_PY_STRING, key) &&
            (member.value->kind == PFMT_PY_DICT || member.value->kind == PFMT_PY_CALL) &&
            !pfmt_torch_is_tensor(member.value))
            return index;
    return PFMT_NONE;
}

/* Some scripts keep a model's settings under "model", so a member with weights comes first. */
pfmt_status pfmt_py_choose_weights(size_t *index, const pfmt_py *root, size_t *searched,
                                   pfmt_error *error)
{
    size_t fallback = PFMT_NONE;
    bool holds = false;
    for (size_t key = 0; pfmt_py_is_mapping(root) && key < PFMT_COUNT_OF(weight_keys); key++) {
        pfmt_py_member member;
        *index = find_key(root, weight_keys[key]);
        if (*index == PFMT_NONE || !pfmt_py_member_at(&member, root, *index))
            continue;
        PFMT_TRY(pfmt_py_holds_weights(&holds, member.value, searched, error));
        if (holds)
            return PFMT_OK;
        fallback = fallback == PFMT_NONE ? *index : fallback;
    }
    if (fallback != PFMT_NONE)
        PFMT_TRY(pfmt_py_holds_weights(&holds, root, searched, error));
    *index = holds ? PFMT_NONE : fallback;
    return PFMT_OK;
}

/* A key can itself contain dots, so the longest key that is a prefix of the path wins. */
const pfmt_py *pfmt_py_find(const pfmt_py *root, const char *path)
{
    for (int depth = 0; depth < MAX_PATH_DEPTH && pfmt_py_is_mapping(root); depth++) {
        pfmt_py_member member, best = {0};
        for (size_t index = 0; pfmt_py_member_at(&member, root, index); index++) {
            const size_t size = pfmt_py_is(member.key, PFMT_PY_STRING) ? member.key->text.size : 0;
            if (size > (best.key ? best.key->text.size : 0) && size <= strlen(path) &&
                memcmp(path, member.key->text.data, size) == 0 && strchr(".", path[size]))
                best = member;
        }
        if (!best.key || path[best.key->text.size] == '\0')
            return best.value;
        path += best.key->text.size + 1;
        root = best.value;
    }
    return NULL;
}
