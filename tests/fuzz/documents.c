/* Text and zips that can name code: templates, YAML, configs, OpenVINO, trees, skops, programs,
 * MLflow and spaCy. */
#include "fuzz/harness.h"

/* The first byte chooses the name, by which a template or a config is known. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const names[] = {"model.xml", "chat.jinja", "config.yaml", "config.json",
                                        "MLmodel",   "config.cfg", "model",       "Manifest.json"};
    if (size == 0)
        return 0;
    const pfmt_bytes content = {data + 1, size - 1};
    const char *path = start_with(names[data[0] % PFMT_COUNT_OF(names)], content);
    REQUIRE(succeeds(pfmt_write_file(place_of("model.bin"), content, PFMT_MODE_FILE,
                                     PFMT_REPLACE_OWN, &here.error)));
    audit(path);
    return 0;
}
