#include "model/formats/base/packed_tensors.h"

#include "core/base/bytes.h"

#include <stdio.h>

/* torchao, quanto, GPTQ, AWQ and compressed-tensors pack into integers, which need no entry. */
static const struct {
    const char *state, *packed; /* the endings of the two names */
} quantizers[] = {
    {".quant_map", ""}, /* bitsandbytes */
    {".quant_state.bitsandbytes__nf4", ""},
    {".quant_state.bitsandbytes__fp4", ""},
    {"nbits", "W_q"}, /* HQQ */
    {"zero", "W_q"},
    {"meta.zero", "W_q"},
};

pfmt_status pfmt_packed_note(pfmt_name_map *packed, const char *name, pfmt_error *error)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(quantizers); index++) {
        char *owner;
        if (!pfmt_ends_with(name, quantizers[index].state))
            continue;
        if (asprintf(&owner, "%.*s%s", (int)(strlen(name) - strlen(quantizers[index].state)), name,
                     quantizers[index].packed) < 0)
            return pfmt_fail_memory(error);
        const pfmt_status status = pfmt_name_map_add(packed, owner, error);
        free(owner);
        PFMT_TRY(status);
    }
    return PFMT_OK;
}
