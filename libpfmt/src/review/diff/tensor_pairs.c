#include "review/diff/tensor_pairs.h"

/* Larger tensors are compared one at a time, to bound the memory. */
#define LARGE_SIZE (32 * PFMT_MIB)
#define SIGN_COUNT 4096

/* What training wrappers put before every name. */
static const char *const wrappers[] = {"module.", "_orig_mod."};

typedef struct {
    pfmt_operand_tensors *sides;
    pfmt_tensor_pair *pairs;
    size_t count;
    pfmt_job *job;
    bool is_hidden;   /* whatever KCR moves */
    bool takes_large; /* in this round */
} comparing;

static const pfmt_values *values_of(const comparing *self, const pfmt_tensor_pair *both, int side)
{
    return both->indices[side] == PFMT_NONE ? NULL
                                            : &self->sides[side].list.items[both->indices[side]];
}

static size_t measure_wrapper(const pfmt_value_list *list)
{
    for (size_t which = 0; which < PFMT_COUNT_OF(wrappers); which++) {
        size_t count = 0;
        while (
            count < list->count &&
            (list->items[count].beside ||
             pfmt_bytes_start_with(pfmt_bytes_of(list->items[count].tensor.name), wrappers[which])))
            count++;
        if (count == list->count && count > 0 && !list->items->beside)
            return strlen(wrappers[which]);
    }
    return 0;
}

/* `places` has the pairs by name: first those of the chosen state dict, and then the others. */
static pfmt_status pair_side(comparing *self, int side, pfmt_name_map places[2], pfmt_error *error)
{
    const pfmt_value_list *list = &self->sides[side].list;
    const size_t wrapper = measure_wrapper(list);
    for (size_t index = 0; index < list->count; index++) {
        const pfmt_tensor *tensor = &list->items[index].tensor;
        const bool is_beside = list->items[index].beside != NULL;
        const char *name = tensor->name + (is_beside ? 0 : wrapper);
        size_t place = pfmt_name_map_get(&places[is_beside], name);
        if (place == PFMT_NONE || self->pairs[place].indices[side] != PFMT_NONE) {
            place = self->count++;
            self->pairs[place] = (pfmt_tensor_pair){.indices = {PFMT_NONE, PFMT_NONE}};
            PFMT_TRY(pfmt_name_map_set(&places[is_beside], name, place, error));
        }
        pfmt_tensor_pair *both = &self->pairs[place];
        both->indices[side] = index;
        *(side ? &both->change.after : &both->change.before) = tensor;
    }
    return PFMT_OK;
}

static pfmt_status make_pairs(comparing *self, pfmt_error *error)
{
    const pfmt_value_list *before = &self->sides[0].list, *after = &self->sides[1].list;
    pfmt_name_map places[2] = {0};
    self->pairs = pfmt_allocate(before->count + after->count, sizeof *self->pairs);
    pfmt_status status = self->pairs ? PFMT_OK : pfmt_fail_memory(error);
    for (int side = 0; status == PFMT_OK && side < 2; side++)
        status = pair_side(self, side, places, error);
    pfmt_name_map_release(&places[1]);
    pfmt_name_map_release(&places[0]);
    if (before->count > 0 && after->count > 0 && measure_wrapper(before) != measure_wrapper(after))
        pfmt_job_notice(self->job,
                        "names are compared without a wrapper's prefix, such as \"module.\"");
    return status;
}

static bool have_one_shape(const pfmt_tensor *before, const pfmt_tensor *after)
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

/* A checkpoint may have been unpacked from the .pdm. In another layout, half the signs differ. */
static pfmt_status compare_signs(bool *agree, const comparing *self, pfmt_error *error)
{
    uint64_t differing = 0, negative = 0;
    for (const pfmt_tensor_pair *both = self->pairs; both < self->pairs + self->count; both++) {
        const pfmt_values *before = values_of(self, both, 0), *after = values_of(self, both, 1);
        if (!before || !after || !have_one_shape(&before->tensor, &after->tensor) ||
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

static bool have_one_layout(const comparing *self)
{
    static const char *const members[] = {"kcr", "key", "deployment"};
    bool is_same = true;
    for (size_t index = 0; index < PFMT_COUNT_OF(members); index++) {
        const json_t *first =
            json_object_get(self->sides[0].operand->reader->manifest.json, members[index]);
        const json_t *second =
            json_object_get(self->sides[1].operand->reader->manifest.json, members[index]);
        is_same &= first == second || json_equal(first, second);
    }
    for (const pfmt_tensor_pair *both = self->pairs; both < self->pairs + self->count; both++) {
        const pfmt_values *before = values_of(self, both, 0), *after = values_of(self, both, 1);
        is_same &= !before || !after || before->plan == after->plan ||
                   json_equal(before->plan, after->plan);
    }
    return is_same;
}

static pfmt_status choose_layout(comparing *self, pfmt_error *error)
{
    pfmt_operand_tensors *sides = self->sides;
    const int kcr_count = sides[0].has_kcr + sides[1].has_kcr;
    bool is_shared = kcr_count == 0 || (kcr_count == 2 && have_one_layout(self));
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

/* PFMT_CHANGE_NONE if it takes the values to tell. */
static pfmt_change_kind judge_outside(const comparing *self, const pfmt_values *before,
                                      const pfmt_values *after)
{
    if (!before || !after)
        return before ? PFMT_CHANGE_REMOVED : PFMT_CHANGE_ADDED;
    if ((!is_plain(before) || !is_plain(after)) &&
        (before->tensor.dtype != after->tensor.dtype ||
         strcmp(before->encoding ? before->encoding : "", after->encoding ? after->encoding : "") !=
             0))
        return PFMT_CHANGE_RETYPED;
    if (!have_one_shape(&before->tensor, &after->tensor))
        return PFMT_CHANGE_RESHAPED;
    return self->is_hidden && (before->plan || after->plan) ? PFMT_CHANGE_HIDDEN : PFMT_CHANGE_NONE;
}

static pfmt_status compare_pair(void *context, size_t index, void *scratch, pfmt_error *error)
{
    (void)scratch;
    comparing *self = context;
    pfmt_tensor_pair *both = &self->pairs[index];
    const uint64_t size = both->change.before ? both->change.before->size : 0;
    if ((size >= LARGE_SIZE) != self->takes_large)
        return PFMT_OK;
    both->change.kind = judge_outside(self, values_of(self, both, 0), values_of(self, both, 1));
    pfmt_loaded loaded[2] = {0};
    pfmt_status status = PFMT_OK;
    for (int side = 0; status == PFMT_OK && side < 2 && !both->change.kind; side++)
        status = pfmt_operand_tensors_load(&loaded[side], &self->sides[side], both->indices[side],
                                           error);
    if (status == PFMT_OK && !both->change.kind)
        status = pfmt_change_measure(&both->change, &loaded[0], &loaded[1], error);
    pfmt_loaded_release(&loaded[1]);
    pfmt_loaded_release(&loaded[0]);
    return status == PFMT_OK ? pfmt_job_advance(self->job, size, error) : status;
}

static bool lies_within(const pfmt_change *vector, const pfmt_change *other, int axis)
{
    const pfmt_channels *channels = &other->channels[axis];
    size_t next = 0;
    if (channels->count == 0 || other->before->shape[channels->axis] != vector->before->count)
        return false;
    for (size_t index = 0; index < channels->count && next < vector->element_count; index++)
        next += channels->indices[index] == vector->elements[next].index;
    return next == vector->changed_count;
}

/* A channel has its bias and its norm in tensors of their own, which lie close by. */
static pfmt_status join_vector(comparing *self, size_t index, pfmt_error *error)
{
    const size_t reach = 64;
    pfmt_change *vector = &self->pairs[index].change;
    bool belongs = false;
    if (vector->element_count == 0 || pfmt_tensor_view(vector->before).rows > 1)
        return PFMT_OK;
    for (size_t near = index - pfmt_min(index, reach); near < pfmt_min(index + reach, self->count);
         near++)
        belongs |= lies_within(vector, &self->pairs[near].change, 0) ||
                   lies_within(vector, &self->pairs[near].change, 1);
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

static pfmt_status compare(comparing *self, pfmt_error *error)
{
    uint64_t size = 0;
    PFMT_TRY(make_pairs(self, error));
    PFMT_TRY(choose_layout(self, error));
    for (size_t index = 0; index < self->sides[0].list.count; index++)
        size += self->sides[0].list.items[index].tensor.size;
    pfmt_job_begin_stage(self->job, "comparing", size);
    PFMT_TRY(pfmt_job_run(self->job, compare_pair, self, self->count, 0, error));
    self->takes_large = true;
    for (size_t index = 0; index < self->count; index++)
        PFMT_TRY(compare_pair(self, index, NULL, error));
    for (size_t index = 0; index < self->count; index++)
        PFMT_TRY(join_vector(self, index, error));
    PFMT_TRY(pfmt_operand_tensors_check_unchanged(&self->sides[0], error));
    return pfmt_operand_tensors_check_unchanged(&self->sides[1], error);
}

pfmt_status pfmt_tensor_pairs_compare(pfmt_tensor_pairs *pairs, pfmt_operand_tensors sides[2],
                                      pfmt_job *job, pfmt_error *error)
{
    comparing self = {sides, .job = job};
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
