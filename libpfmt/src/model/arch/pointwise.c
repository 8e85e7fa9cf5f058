#include "model/arch/pointwise.h"

size_t pfmt_build_positions(pfmt_builder *builder)
{
    return pfmt_build_input(builder, PFMT_LIST(int64_t, 0, 0));
}

size_t pfmt_build_mixing(pfmt_builder *builder, size_t input, const char *layer)
{
    const pfmt_tensor *tensor = pfmt_builder_peek(builder, layer, ".weight");
    if (!tensor || tensor->rank < 3)
        return pfmt_build_linear(builder, input, layer);
    const size_t weight = pfmt_builder_take(builder, layer, ".weight", tensor->rank == 3 ? 3 : 4);
    const json_int_t group_size = pfmt_builder_length(builder, weight, 1),
                     channels = pfmt_builder_length(builder, input, -1);
    const size_t added = pfmt_build_integers(builder, tensor->rank == 3 ? 1 : 2, (int64_t[]){2, 3});
    size_t value = pfmt_build(builder, "Flatten",
                              pfmt_builder_attributes(builder, "{s:i}", "axis", -1), input);
    value = pfmt_build(builder, "Unsqueeze", NULL, value, added);
    json_t *attributes = pfmt_builder_attributes(builder, "{s:I, s:s}", "group",
                                                 channels && group_size ? channels / group_size : 1,
                                                 "auto_pad", "SAME_UPPER");
    value = pfmt_build(builder, "Conv", attributes, value, weight,
                       pfmt_builder_take_optional(builder, layer, ".bias", 1));
    return pfmt_build(builder, "Flatten", NULL, value);
}

size_t pfmt_build_per_channel(pfmt_builder *builder, size_t input, const char *op,
                              const char *layer, const char *role)
{
    const pfmt_tensor *tensor = pfmt_builder_peek(builder, layer, role);
    return tensor ? pfmt_build(builder, op, NULL, input,
                               pfmt_builder_take(builder, layer, role, tensor->rank))
                  : input;
}
