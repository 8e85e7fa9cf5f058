#include "review/diff/tensor_pairs.h"

/* Larger tensors are compared one at a time, to bound the memory. */
#define LARGE_SIZE (32 * PFMT_MIB)
#define SIGN_COUNT 4096

/* The prefixes that training wrappers add to every tensor name. */
static const char *const wrapper_prefixes[] = {"module.", "_orig_mod."};

typedef struct {
    pfmt_operand_tensors *sides;
    pfmt_tensor_pair *pairs;
    size_t count;
    pfmt_job *job;
    bool is_hidden;     /* the layouts differ, and a key needed to undo KCR is missing */
    bool is_large_pass; /* whether this pass compares the large tensors or the small ones */
} pair_state;

static const pfmt_values *values_of(const pair_state *self, const pfmt_tensor_pair *pair, int side)
{
    return pair->indices[side] == PFMT_NONE ? NULL
                                            : &self->sides[side].list.items[pair->indices[side]];
}

static size_t wrapper_prefix_length(const pfmt_value_list *list)
{
    for (size_t which = 0; which < PFMT_COUNT_OF(wrapper_prefixes); which++) {
        size_t count = 0;
        while (count < list->count &&
               (list->items[count].beside ||
                pfmt_bytes_start_with(pfmt_bytes_of(list->items[count].tensor.name),
                                      wrapper_prefixes[which])))
            count++;
        if (count == list->count && count > 0 && !list->items->beside)
            return strlen(wrapper_prefixes[which]);
    }
    return 0;
}

/* `by_name` maps names to pairs: [0] for the chosen state dict, and [1] for other tensors. */
static pfmt_status pair_side(pair_state *self, int side, pfmt_name_map by_name[2],
                             pfmt_error *error)
{
    const pfmt_value_list *list = &self->sides[side].list;
    const size_t prefix_length = wrapper_prefix_length(list);
    for (size_t index = 0; index < list->count; index++) {
        const pfmt_tensor *tensor = &list->items[index].tensor;
        const bool is_other_member = list->items[index].beside != NULL;
        const char *name = tensor->name + (is_other_member ? 0 : prefix_length);
        size_t place = pfmt_name_map_get(&by_name[is_other_member], name);
        if (place == PFMT_NONE || self->pairs[place].indices[side] != PFMT_NONE) {
            place = self->count++;
            self->pairs[place] = (pfmt_tensor_pair){.indices = {PFMT_NONE, PFMT_NONE}};
            PFMT_TRY(pfmt_name_map_set(&by_name[is_other_member], name, place, error));
        }
        pfmt_tensor_pair *pair = &self->pairs[place];
        pair->indices[side] = index;
        *(side ? &pair->change.after : &pair->change.before) = tensor;
    }
    return PFMT_OK;
}

static pfmt_status make_pairs(pair_state *self, pfmt_error *error)
{
    const pfmt_value_list *before = &self->sides[0].list, *after = &self->sides[1].list;
    pfmt_name_map by_name[2] = {0};
    self->pairs = pfmt_allocate(before->count + after->count, sizeof *self->pairs);
    pfmt_status status = self->pairs ? PFMT_OK : pfmt_fail_memory(error);
    for (int side = 0; status == PFMT_OK && side < 2; side++)
        status = pair_side(self, side, by_name, error);
    pfmt_name_map_release(&by_name[1]);
    pfmt_name_map_release(&by_name[0]);
    if (before->count > 0 && after->count > 0 &&
        wrapper_prefix_length(before) != wrapper_prefix_length(after))
        pfmt_job_notice(self->job,
                        "names are compared without a wrapper's prefix, such as \"module.\"");
    return status;
}

static bool have_same_shape(const pfmt_tensor *before, const pfmt_tensor *after)
{
    return before && after && before->rank == after->rank &&
           memcmp(before->shape, after->shape, before->rank * sizeof *before->shape) == 0;
}

static pfmt_status read_signs(bool *signs, const pfmt_values *values, size_t count,
                              pfmt_error *error)
{
    uint8_t bytes[SIGN_COUNT * sizeof(double)];
    const size_t width = pfmt_dtype_bits(values->tensor.dtype) / 8;
    PFMT_TRY(pfmt_values_read(values, (pfmt_extent){0, count}, bytes, error));
    for (size_t index = 0; index < count; index++)
        signs[index] = bytes[index * width + width - 1] >> 7;
    return PFMT_OK;
}

/*
 * Tests whether a checkpoint shares the .pdm's KCR layout, as it does if it was unpacked from the
 * .pdm. In different layouts, about half of the signs differ.
 */
static pfmt_status compare_signs(bool *agree, const pair_state *self, pfmt_error *error)
{
    uint64_t differing = 0, negative = 0;
    for (const pfmt_tensor_pair *pair = self->pairs; pair < PFMT_END_OF(self->pairs, self->count);
         pair++) {
        const pfmt_values *before = values_of(self, pair, 0), *after = values_of(self, pair, 1);
        if (!before || !after || !have_same_shape(&before->tensor, &after->tensor) ||
            !(before->plan || after->plan) || !pfmt_dtype_is_weight(before->tensor.dtype) ||
            !pfmt_dtype_is_weight(after->tensor.dtype))
            continue;
        bool signs[2][SIGN_COUNT];
        const size_t count = pfmt_min(before->tensor.count, SIGN_COUNT);
        PFMT_TRY(read_signs(signs[0], before, count, error));
        PFMT_TRY(read_signs(signs[1], after, count, error));
        for (size_t index = 0; index < count; index++) {
            differing += signs[0][index] != signs[1][index];
            negative += signs[0][index] || signs[1][index];
        }
    }
    *agree = 4 * differing <= negative;
    return PFMT_OK;
}

static bool have_same_layout(const pair_state *self)
{
    const pfmt_manifest *first = pfmt_reader_manifest(self->sides[0].operand->reader),
                        *second = pfmt_reader_manifest(self->sides[1].operand->reader);
    const char *one = first->model.deployment, *other = second->model.deployment;
    bool is_same = (first->kcr == second->kcr || json_equal(first->kcr, second->kcr)) &&
                   strcmp(first->model.key_id, second->model.key_id) == 0 &&
                   first->model.key_version == second->model.key_version &&
                   (one && other ? strcmp(one, other) == 0 : one == other);
    for (const pfmt_tensor_pair *pair = self->pairs; pair < PFMT_END_OF(self->pairs, self->count);
         pair++) {
        const pfmt_values *before = values_of(self, pair, 0), *after = values_of(self, pair, 1);
        is_same &= !before || !after || before->plan == after->plan ||
                   json_equal(before->plan, after->plan);
    }
    return is_same;
}

static pfmt_status choose_layout(pair_state *self, pfmt_error *error)
{
    pfmt_operand_tensors *sides = self->sides;
    const int kcr_count = sides[0].has_kcr + sides[1].has_kcr;
    bool is_shared = kcr_count == 0 || (kcr_count == 2 && have_same_layout(self));
    if (kcr_count == 1)
        PFMT_TRY(compare_signs(&is_shared, self, error));
    for (int side = 0; side < 2 && !is_shared; side++)
        self->is_hidden |= sides[side].has_kcr && !sides[side].operand->key;
    for (int side = 0; side < 2 && !is_shared && !self->is_hidden; side++)
        if (sides[side].has_kcr)
            PFMT_TRY(pfmt_operand_tensors_undo_kcr(&sides[side], error));
    return PFMT_OK;
}

static bool is_plain(const pfmt_values *values)
{
    return !values->encoding && (pfmt_dtype_is_number(values->tensor.dtype) ||
                                 pfmt_dtype_is_float(values->tensor.dtype));
}

/* Classifies a pair without reading values. Returns PFMT_CHANGE_NONE if the values must decide. */
static pfmt_change_kind classify_by_metadata(const pair_state *self, const pfmt_values *before,
                                             const pfmt_values *after)
{
    if (!before || !after)
        return before ? PFMT_CHANGE_REMOVED : PFMT_CHANGE_ADDED;
    if ((!is_plain(before) || !is_plain(after)) &&
        (before->tensor.dtype != after->tensor.dtype ||
         strcmp(before->encoding ? before->encoding : "", after->encoding ? after->encoding : "") !=
             0))
        return PFMT_CHANGE_RETYPED;
    if (!have_same_shape(&before->tensor, &after->tensor))
        return PFMT_CHANGE_RESHAPED;
    return self->is_hidden && (before->plan || after->plan) ? PFMT_CHANGE_HIDDEN : PFMT_CHANGE_NONE;
}

static pfmt_status compare_pair(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    pair_state *self = context;
    pfmt_tensor_pair *pair = &self->pairs[index];
    const uint64_t size = pair->change.before ? pair->change.before->size : 0;
    if ((size >= LARGE_SIZE) != self->is_large_pass)
        return PFMT_OK;
    pair->change.kind =
        classify_by_metadata(self, values_of(self, pair, 0), values_of(self, pair, 1));
    pfmt_loaded_tensor loaded[2] = {0};
    pfmt_status status = PFMT_OK;
    for (int side = 0; status == PFMT_OK && side < 2 && !pair->change.kind; side++)
        status = pfmt_loaded_open(&loaded[side], &self->sides[side], pair->indices[side], self->job,
                                  error);
    if (status == PFMT_OK && !pair->change.kind)
        status = pfmt_change_measure(&pair->change, loaded, error);
    pfmt_loaded_release(&loaded[1]);
    pfmt_loaded_release(&loaded[0]);
    return status == PFMT_OK ? pfmt_job_advance(self->job, size, error) : status;
}

static bool is_within_channels(const pfmt_change *vector, const pfmt_change *other, int axis)
{
    const pfmt_channels *channels = &other->channels[axis];
    size_t next = 0;
    if (channels->count == 0 || other->before->shape[channels->axis] != vector->before->count)
        return false;
    for (size_t index = 0; index < channels->count && next < vector->element_count; index++)
        next += channels->indices[index] == vector->elements[next].index;
    return next == vector->changed_count;
}

/*
 * A channel's bias and norm parameters are in separate vectors, listed near its weight tensor.
 * Marks a vector's change as structured if it lies within a nearby tensor's changed channels.
 */
static pfmt_status match_vector_to_channels(pair_state *self, size_t index, pfmt_error *error)
{
    const size_t max_distance = 64;
    pfmt_change *vector = &self->pairs[index].change;
    bool belongs = false;
    if (vector->element_count == 0 || pfmt_tensor_view(vector->before).rows > 1)
        return PFMT_OK;
    for (size_t near = index - pfmt_min(index, max_distance);
         near < pfmt_min(index + max_distance, self->count); near++)
        belongs |= is_within_channels(vector, &self->pairs[near].change, 0) ||
                   is_within_channels(vector, &self->pairs[near].change, 1);
    if (belongs) {
        uint64_t *indices = pfmt_allocate(vector->element_count, sizeof *indices);
        if (!indices)
            return pfmt_fail_memory(error);
        for (size_t at = 0; at < vector->element_count; at++)
            indices[at] = vector->elements[at].index;
        vector->channels[1] =
            (pfmt_channels){vector->channels[1].axis, vector->element_count, indices};
        vector->kind = PFMT_CHANGE_STRUCTURED;
    }
    if (vector->kind != PFMT_CHANGE_SPARSE)
        vector->element_count = 0;
    return PFMT_OK;
}

static pfmt_status compare(pair_state *self, pfmt_error *error)
{
    uint64_t size = 0;
    PFMT_TRY(make_pairs(self, error));
    PFMT_TRY(choose_layout(self, error));
    for (size_t index = 0; index < self->sides[0].list.count; index++)
        size += self->sides[0].list.items[index].tensor.size;
    pfmt_job_begin_stage(self->job, "comparing", size);
    PFMT_TRY(pfmt_job_run(self->job, compare_pair, self, self->count, 0, error));
    self->is_large_pass = true;
    for (size_t index = 0; index < self->count; index++)
        PFMT_TRY(compare_pair(self, index, NULL, error));
    for (size_t index = 0; index < self->count; index++)
        PFMT_TRY(match_vector_to_channels(self, index, error));
    PFMT_TRY(pfmt_operand_tensors_check_unchanged(&self->sides[0], error));
    return pfmt_operand_tensors_check_unchanged(&self->sides[1], error);
}

pfmt_status pfmt_tensor_pairs_compare(pfmt_tensor_pairs *pairs, pfmt_operand_tensors sides[2],
                                      pfmt_job *job, pfmt_error *error)
{
    pair_state self = {sides, .job = job};
    const pfmt_status status = compare(&self, error);
    *pairs = (pfmt_tensor_pairs){self.pairs, self.count};
    return status;
}

void pfmt_tensor_pairs_release(pfmt_tensor_pairs *pairs)
{
    for (size_t index = 0; index < pairs->count; index++)
        pfmt_change_release(&pairs->pairs[index].change);
    free(pairs->pairs);
    *pairs = (pfmt_tensor_pairs){0};
}
