/* ONNX: its wire format, the import of its graph, KCR's analysis, the probe and the executor. */
#include "fuzz/harness.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *source = start_with("model.onnx", (pfmt_bytes){data, size});
    const char *output = place_of("model.pdm");
    pfmt_reader *reader;
    if (!read_and_audit(source) ||
        !succeeds(pfmt_harden(source, output, here.key,
                              &(pfmt_harden_options){sizeof(pfmt_harden_options), .scale = true},
                              &here.runtime, &here.error)))
        return 0;
    REQUIRE(succeeds(pfmt_reader_open(&reader, output, here.policy, &here.runtime, &here.error)));
    classify(reader);
    pfmt_reader_free(reader);
    return 0;
}
