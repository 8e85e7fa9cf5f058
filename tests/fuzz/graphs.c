/* The binary formats of other frameworks: TensorFlow's, Core ML, Flax, HDF5 and UBJSON. */
#include "fuzz/harness.h"

/* The file is its own data file too. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const pfmt_bytes content = {data, size};
    const char *path = start_with("model.index", content);
    REQUIRE(succeeds(pfmt_write_file(place_of("model.data-00000-of-00001"), content, PFMT_MODE_FILE,
                                     PFMT_REPLACE_OWN, &here.error)));
    audit(path);
    return 0;
}
