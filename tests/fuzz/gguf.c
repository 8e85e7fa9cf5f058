/* GGUF's settings and its list of tensors. */
#include "fuzz/harness.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_and_audit(start_with("model.gguf", (pfmt_bytes){data, size}));
    return 0;
}
