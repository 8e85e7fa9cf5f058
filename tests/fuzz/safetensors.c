/* The header of safetensors. */
#include "fuzz/harness.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_and_audit(start_with("model.safetensors", (pfmt_bytes){data, size}));
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const pfmt_extent header = {8, size < 8 ? 0 : pfmt_load_le(data, 8)};
    const size_t changed = mutate_json(data, size, capacity, header, seed);
    if (!changed)
        return LLVMFuzzerMutate(data, size, capacity);
    pfmt_store_le(data, 8, header.size + changed - size);
    return changed;
}
