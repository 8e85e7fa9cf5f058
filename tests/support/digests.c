#include "support/digests.h"

#include "core/container/payload.h"
#include "support/models.h"

static json_t *finish(pfmt_sha256 *hash, pfmt_reader *reader)
{
    pfmt_digest digest;
    assert_ok(pfmt_sha256_finish(hash, &digest, &here.error));
    pfmt_reader_free(reader);
    return pfmt_json_hex(digest.bytes, sizeof digest.bytes);
}

json_t *content_digest(const char *path)
{
    pfmt_sha256 hash = {0};
    pfmt_reader *reader = open_reader(path);
    const pfmt_contents *contents = pfmt_reader_contents(reader);
    for (size_t index = 0; index < contents->file_count; index++) {
        const pfmt_extent file = contents->items[index].extent;
        uint8_t *bytes = room(file.size);
        assert_ok(pfmt_payload_read(pfmt_trusted(reader), file, bytes, &here.error));
        pfmt_sha256_update(&hash, (pfmt_bytes){bytes, file.size});
    }
    for (size_t index = 0; index < contents->tensor_count; index++) {
        const size_t size = contents->tensors[index].info.tensor.size;
        uint8_t *values = room(size);
        assert_ok(pfmt_reader_read_tensor(reader, index, values, size, &here.error));
        pfmt_sha256_update(&hash, (pfmt_bytes){values, size});
    }
    return finish(&hash, reader);
}

json_t *canonical_digest(const char *path)
{
    pfmt_sha256 hash = {0};
    const model *original = model_unpack(path, here.key);
    pfmt_reader *reader = open_reader(path);
    for (size_t index = 0; index < original->count; index++) {
        const pfmt_tensor *tensor = &pfmt_reader_tensor(reader, index)->tensor;
        pfmt_sha256_update(&hash, (pfmt_bytes){original->values[model_find(original, tensor->name)],
                                               tensor->size});
    }
    return finish(&hash, reader);
}

json_t *file_digest(const char *path)
{
    const content file = read_file(path);
    pfmt_sha256 hash = {0};
    pfmt_sha256_update(&hash, (pfmt_bytes){file.data, file.size});
    return finish(&hash, NULL);
}
