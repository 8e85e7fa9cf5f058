/* Pickles, bare and in both of PyTorch's formats: the reader, and the scanner of imports. */
#include "fuzz/harness.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_and_audit(start_with("model.pt", (pfmt_bytes){data, size}));
    return 0;
}
