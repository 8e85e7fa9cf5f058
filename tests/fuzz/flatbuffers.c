/* The formats that are built on FlatBuffers: TFLite, ExecuTorch, .ort and CatBoost. */
#include "fuzz/harness.h"
#include "model/formats/companions.h"

/* The file is its own data file too. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const pfmt_bytes content = {data, size};
    const pfmt_input input = pfmt_input_of_memory(content, "model.tflite");
    pfmt_name_set data_files = {0};
    succeeds(pfmt_companions_list(&data_files, &input, "model.tflite", &here.error));
    pfmt_name_set_release(&data_files);

    const char *path = start_with("model.tflite", content);
    REQUIRE(succeeds(pfmt_write_file(place_of("weights.bin"), content, PFMT_MODE_FILE,
                                     PFMT_REPLACE_OWN, &here.error)));
    audit(path);
    return 0;
}
