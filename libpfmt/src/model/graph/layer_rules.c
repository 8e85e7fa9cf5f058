/* An image is [batch, channels, ...], and its later axes are spatial. */
#include "model/graph/operators.h"

#define FIRST_SPATIAL 2

/* These limits are far above any real size, and low enough that no arithmetic overflows. */
#define MAX_WINDOW ((int64_t)1 << 24)
#define MAX_SIDE ((int64_t)1 << 48)

typedef struct {
    int64_t kernel;
    int64_t stride;
    int64_t dilation;
    int64_t before;
    int64_t after;
} window;

static bool is_within(int64_t number, int64_t minimum)
{
    return number >= minimum && number <= MAX_WINDOW;
}

static pfmt_size output_length(const pfmt_step *step, pfmt_size side, window frame)
{
    if (!is_within(frame.kernel, 1) || !is_within(frame.stride, 1) ||
        !is_within(frame.dilation, 1) || !is_within(frame.before, 0) ||
        !is_within(frame.after, 0) || side.factor > MAX_SIDE)
        return PFMT_UNKNOWN_SIZE;
    const bool keeps_size = pfmt_step_string_is(step, "auto_pad", "SAME_UPPER", false) ||
                            pfmt_step_string_is(step, "auto_pad", "SAME_LOWER", false);
    const int64_t reach = (frame.kernel - 1) * frame.dilation;
    const int64_t lost = keeps_size ? 0 : reach - frame.before - frame.after;
    if (!pfmt_size_is_number(side) || side.factor <= lost)
        return lost == 0 && frame.stride == 1 ? side : PFMT_UNKNOWN_SIZE;

    const int64_t room = side.factor - lost - 1, count = room / frame.stride + 1;
    if (keeps_size || !pfmt_step_integer(step, "ceil_mode", 0) || room % frame.stride == 0)
        return pfmt_size_of(count);
    /* Runtimes disagree on a last window that starts in the padding. */
    return count * frame.stride < side.factor + frame.before ? pfmt_size_of(count + 1)
                                                             : PFMT_UNKNOWN_SIZE;
}

/* Gives the output a new, frozen axis in place of one of the input's. */
static void replace_axis(const pfmt_step *step, unsigned place, pfmt_size size)
{
    pfmt_axis_freeze(step->axes, step->out->axes[place]);
    step->out->axes[place] = pfmt_axis_new_frozen(step->axes, size);
}

static bool slide_windows(const pfmt_step *step, const pfmt_size_list *kernel)
{
    pfmt_size_list strides, dilations, pads;
    if (!pfmt_step_list(&strides, step, "strides", PFMT_NONE) ||
        !pfmt_step_list(&dilations, step, "dilations", PFMT_NONE) ||
        !pfmt_step_list(&pads, step, "pads", PFMT_NONE))
        return false;
    for (unsigned index = 0; index < kernel->count; index++) {
        const window frame = {
            pfmt_size_list_number(kernel, index, 0), pfmt_size_list_number(&strides, index, 1),
            pfmt_size_list_number(&dilations, index, 1), pfmt_size_list_number(&pads, index, 0),
            pfmt_size_list_number(&pads, kernel->count + index, 0)};
        const unsigned place = FIRST_SPATIAL + index;
        replace_axis(
            step, place,
            output_length(step, pfmt_axis_size(step->axes, step->out->axes[place]), frame));
    }
    return true;
}

/* Unifies an optional vector input, such as a bias, with the output's channels. */
static bool unify_with_channels(const pfmt_step *step, size_t input)
{
    pfmt_value vector;
    return !pfmt_step_input(step, input) ||
           (pfmt_step_input_of_rank(&vector, step, input, 1) &&
            pfmt_axis_unify(step->axes, vector.axes[0], step->out->axes[1]));
}

/*
 * A weight is [groups * a, b, kernel...]. sides[0] becomes its first axis, and sides[1] becomes
 * [groups * b]. Conv maps the channels sides[1] to sides[0], and ConvTranspose does the reverse.
 * Whole groups can be permuted, and all groups share one order for their b channels.
 */
static bool start_convolution(const pfmt_step *step, pfmt_axis sides[2], pfmt_size_list *kernel)
{
    const pfmt_value *weight = pfmt_step_input(step, 1);
    pfmt_value image;
    if (weight->open || weight->rank <= FIRST_SPATIAL ||
        !pfmt_step_input_of_rank(&image, step, 0, weight->rank))
        return false;
    const pfmt_size group_size =
        pfmt_size_divide(pfmt_axis_size(step->axes, weight->axes[0]),
                         pfmt_size_of(pfmt_step_integer(step, "group", 1)));
    if (pfmt_size_is_unknown(group_size))
        return false;
    pfmt_axis groups = sides[0] = weight->axes[0];
    pfmt_axis_take_inner(step->axes, &groups, group_size);
    sides[1] = pfmt_axis_nest(step->axes, groups, weight->axes[1]);
    step->node->grouped = groups != PFMT_UNIT_AXIS;

    *kernel = (pfmt_size_list){0};
    for (unsigned place = FIRST_SPATIAL; place < weight->rank; place++) {
        pfmt_axis_freeze(step->axes, weight->axes[place]);
        kernel->items[kernel->count++] = pfmt_axis_size(step->axes, weight->axes[place]);
    }
    pfmt_step_copy_axes(step, &image);
    return true;
}

static bool change_channels(const pfmt_step *step, pfmt_axis from, pfmt_axis to)
{
    const bool fits = pfmt_axis_unify(step->axes, step->out->axes[1], from);
    step->out->axes[1] = to;
    return fits && unify_with_channels(step, 2);
}

bool pfmt_rule_convolution(const pfmt_step *step)
{
    pfmt_axis sides[2];
    pfmt_size_list kernel;
    step->node->weight_input_axis = 1;
    step->node->weight_output_axis = 0;
    return start_convolution(step, sides, &kernel) && change_channels(step, sides[1], sides[0]) &&
           slide_windows(step, &kernel);
}

bool pfmt_rule_transposed_convolution(const pfmt_step *step)
{
    pfmt_axis sides[2];
    pfmt_size_list kernel;
    if (!start_convolution(step, sides, &kernel))
        return false;
    for (unsigned place = FIRST_SPATIAL; place < step->out->rank; place++)
        replace_axis(step, place, PFMT_UNKNOWN_SIZE);
    return change_channels(step, sides[0], sides[1]);
}

static bool start_pool(const pfmt_step *step, pfmt_size_list *sides, const char *attribute)
{
    pfmt_value image;
    if (!pfmt_step_list(sides, step, attribute, PFMT_NONE) ||
        sides->count > PFMT_MAX_RANK - FIRST_SPATIAL ||
        !pfmt_step_input_of_rank(&image, step, 0, FIRST_SPATIAL + (unsigned)sides->count))
        return false;
    pfmt_step_copy_axes(step, &image);
    return true;
}

bool pfmt_rule_pool(const pfmt_step *step)
{
    pfmt_size_list kernel;
    return start_pool(step, &kernel, "kernel_shape") && slide_windows(step, &kernel);
}

bool pfmt_rule_adaptive_pool(const pfmt_step *step)
{
    pfmt_size_list sides;
    if (!start_pool(step, &sides, "output_shape"))
        return false;
    for (unsigned index = 0; index < sides.count; index++)
        replace_axis(step, FIRST_SPATIAL + index, sides.items[index]);
    return true;
}

bool pfmt_rule_global_pool(const pfmt_step *step)
{
    pfmt_step_copy_axes(step, pfmt_step_input(step, 0));
    for (unsigned place = FIRST_SPATIAL; place < step->out->rank; place++)
        step->out->axes[place] = PFMT_UNIT_AXIS;
    return !step->out->open;
}

/* Returns true if Resize copies an axis unchanged when the axis keeps its length. */
static bool resizes_plainly(const pfmt_step *step)
{
    static const char *const modes[] = {"half_pixel", "half_pixel_symmetric", "pytorch_half_pixel",
                                        "align_corners", "asymmetric"};
    bool is_plain = false;
    for (size_t index = 0; index < PFMT_COUNT_OF(modes); index++)
        is_plain |= pfmt_step_string_is(step, "coordinate_transformation_mode", modes[index], true);
    return is_plain && !pfmt_step_has(step, "axes") &&
           pfmt_step_string_is(step, "keep_aspect_ratio_policy", "stretch", true);
}

bool pfmt_rule_resize(const pfmt_step *step)
{
    pfmt_size_list target;
    pfmt_value image;
    const bool has_sizes = pfmt_step_input(step, 3) != NULL;
    if (!resizes_plainly(step) || step->node->input_count < 2 ||
        !pfmt_step_contents(&target, step, pfmt_step_input(step, step->node->input_count - 1)) ||
        target.count > PFMT_MAX_RANK ||
        !pfmt_step_input_of_rank(&image, step, 0, (unsigned)target.count))
        return false;
    pfmt_step_copy_axes(step, &image);
    for (unsigned place = 0; place < image.rank; place++) {
        const pfmt_size before = pfmt_axis_size(step->axes, image.axes[place]);
        const pfmt_size after =
            has_sizes ? target.items[place] : pfmt_size_multiply(before, target.items[place]);
        if (!pfmt_size_equal(before, after))
            replace_axis(step, place, after);
    }
    return true;
}

bool pfmt_rule_channel_norm(const pfmt_step *step)
{
    pfmt_step_copy_axes(step, pfmt_step_input(step, 0));
    bool fits = !step->out->open && step->out->rank >= 2;
    for (size_t input = 1; fits && input < step->node->data_count; input++)
        fits = unify_with_channels(step, input);
    return fits;
}

bool pfmt_rule_gemm(const pfmt_step *step)
{
    pfmt_value left, right;
    /* From operator set 29 on, the left input need not be a matrix. */
    if ((step->graph->opset >= 29 && pfmt_step_input(step, 0)->open) ||
        !pfmt_step_input_of_rank(&left, step, 0, 2) || !pfmt_step_input_of_rank(&right, step, 1, 2))
        return false;
    const bool left_transposed = pfmt_step_integer(step, "transA", 0) != 0;
    const bool right_transposed = pfmt_step_integer(step, "transB", 0) != 0;
    step->node->weight_input_axis = right_transposed;
    step->node->weight_output_axis = !right_transposed;
    pfmt_step_copy_axes(step, &(pfmt_value){2, .axes = {left.axes[left_transposed],
                                                        right.axes[!right_transposed]}});
    const pfmt_value *bias = pfmt_step_input(step, 2);
    return pfmt_axis_unify(step->axes, left.axes[!left_transposed], right.axes[right_transposed]) &&
           (!bias || pfmt_value_broadcast(step->out, step->axes, bias));
}

static bool multiply(const pfmt_step *step, bool is_transposed)
{
    pfmt_value left = *pfmt_step_input(step, 0), right = *pfmt_step_input(step, 1);
    if (right.rank < 2)
        return false;
    step->node->weight_input_axis = right.rank - 2 + is_transposed;
    step->node->weight_output_axis = right.rank - 1 - is_transposed;
    const pfmt_axis shared = right.axes[step->node->weight_input_axis];
    const pfmt_axis columns = right.axes[step->node->weight_output_axis];

    /*
     * If the right input is a plain matrix, only the left input's last axis matters, and even that
     * axis may be unknown.
     */
    const bool is_matrix = right.rank == 2 && !right.open;
    if (is_matrix && left.open && left.rank == 0)
        left.axes[left.rank++] = pfmt_axis_new_frozen(step->axes, PFMT_UNKNOWN_SIZE);
    if (left.rank < (is_matrix ? 1 : 2) ||
        !pfmt_axis_unify(step->axes, left.axes[left.rank - 1], shared))
        return false;
    left.axes[left.rank - 1] = columns;
    pfmt_step_copy_axes(step, &left);
    right.axes[right.rank - 1] = right.axes[right.rank - 2] = PFMT_UNIT_AXIS;
    return is_matrix || pfmt_value_broadcast(step->out, step->axes, &right);
}

bool pfmt_rule_matmul(const pfmt_step *step)
{
    return multiply(step, false);
}

/* This is PyTorch's Linear: a weight of [outputs, inputs], and an optional bias. */
bool pfmt_rule_linear(const pfmt_step *step)
{
    const pfmt_value *bias = pfmt_step_input(step, 2);
    return multiply(step, true) && (!bias || pfmt_value_broadcast(step->out, step->axes, bias));
}

/*
 * Queries, keys and values are [batch, tokens, heads * width]. Several query heads may share one
 * key and value head. If "heads" is 0, which means unknown, all their channels are frozen. An
 * optional bias of the scores has the heads as its last axis.
 */
bool pfmt_rule_attention(const pfmt_step *step)
{
    pfmt_axes *axes = step->axes;
    pfmt_value query, key, value;
    if (!pfmt_step_input_of_rank(&query, step, 0, 3) ||
        !pfmt_step_input_of_rank(&key, step, 1, 3) || !pfmt_step_input_of_rank(&value, step, 2, 3))
        return false;
    pfmt_step_copy_axes(step, &query);
    pfmt_axis heads = query.axes[2], key_heads = key.axes[2], value_heads = value.axes[2];
    const pfmt_value *bias = pfmt_step_input(step, 3);
    if (bias && bias->rank == 0)
        return false;
    if (!pfmt_step_integer(step, "heads", 0)) {
        pfmt_axis_freeze(axes, bias ? bias->axes[bias->rank - 1] : PFMT_UNIT_AXIS);
        pfmt_axis_freeze(axes, heads);
        pfmt_axis_freeze(axes, key_heads);
        pfmt_axis_freeze(axes, value_heads);
        return true;
    }
    const pfmt_size size = pfmt_size_divide(pfmt_axis_size(axes, heads),
                                            pfmt_size_of(pfmt_step_integer(step, "heads", 0)));
    const pfmt_size queries_per_key =
        pfmt_size_divide(pfmt_axis_size(axes, heads), pfmt_axis_size(axes, key_heads));
    if (!pfmt_size_divides(size, pfmt_axis_size(axes, key_heads)) ||
        pfmt_size_is_unknown(queries_per_key))
        return false;
    const pfmt_axis width = pfmt_axis_take_inner(axes, &heads, size);
    pfmt_axis_unify(axes, width, pfmt_axis_take_inner(axes, &key_heads, size));
    if (pfmt_step_integer(step, "rotary", 0))
        pfmt_axis_freeze(axes, width);
    step->out->axes[2] =
        pfmt_axis_nest(axes, heads, pfmt_axis_take_inner(axes, &value_heads, size));
    if (bias && !pfmt_axis_unify(axes, heads, bias->axes[bias->rank - 1]))
        return false;
    pfmt_axis_take_inner(axes, &heads, queries_per_key);
    return pfmt_axis_unify(axes, heads, key_heads) && pfmt_axis_unify(axes, heads, value_heads);
}
