#include "model/formats/auditor.h"

#include <stdarg.h>
#include <stdio.h>

void pfmt_auditor_add_finding(const pfmt_auditor *auditor, pfmt_rule_number rule,
                              pfmt_position position, const char *format, ...)
{
    char message[sizeof auditor->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    auditor->add_finding(auditor, rule, position, message);
}

static int compare_ranges(const void *left_pointer, const void *right_pointer)
{
    const pfmt_tensor_range *left = left_pointer, *right = right_pointer;
    if (left->extent.offset != right->extent.offset)
        return left->extent.offset < right->extent.offset ? -1 : 1;
    return strcmp(left->tensor, right->tensor);
}

uint64_t pfmt_auditor_check_ranges(const pfmt_auditor *auditor, pfmt_tensor_range *claims,
                                   size_t count, pfmt_extent whole, uint64_t padding)
{
    uint64_t unclaimed = 0, end = whole.offset;
    const pfmt_tensor_range *last = NULL;
    if (count > 0)
        qsort(claims, count, sizeof *claims, compare_ranges);
    for (size_t index = 0; index < count; index++) {
        const pfmt_extent extent = claims[index].extent;
        if (extent.size == 0)
            continue;
        if (last && extent.offset < end && memcmp(&extent, &last->extent, sizeof extent) != 0)
            pfmt_auditor_add_finding(
                auditor, PFMT_RULE_OVERLAP,
                (pfmt_position){claims[index].tensor, PFMT_NOWHERE, extent.offset},
                "it shares bytes with \"%.200s\"", last->tensor);
        unclaimed += extent.offset > end + padding ? extent.offset - end : 0;
        if (pfmt_extent_end(extent) > end) {
            last = &claims[index];
            end = pfmt_extent_end(extent);
        }
    }
    return unclaimed + (pfmt_extent_end(whole) > end + padding ? pfmt_extent_end(whole) - end : 0);
}

pfmt_status pfmt_auditor_check_name(const pfmt_auditor *auditor, pfmt_name_map *names,
                                    const char *name)
{
    if (pfmt_name_map_has(names, name))
        pfmt_auditor_add_finding(auditor, PFMT_RULE_DUPLICATE_NAME,
                                 PFMT_AT_ELEMENT(name, PFMT_NOWHERE), "two tensors have this name");
    return pfmt_name_map_add(names, name, auditor->error);
}
