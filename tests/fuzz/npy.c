/* The header of a .npy, alone and within a .npz. */
#include "fuzz/harness.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_and_audit(start_with("model.npy", (pfmt_bytes){data, size}));
    return 0;
}
