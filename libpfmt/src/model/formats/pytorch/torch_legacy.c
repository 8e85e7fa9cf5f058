/*
 * The format of torch.save before PyTorch 1.6: five pickles, and then the storages.
 *
 * Where a file can name code, another file or a pickle, in torch.load (PyTorch 2.16):
 * - each of the five pickles, and any that follow the storages: judged as pickles;
 * - a module's source, within a persistent id: not read, because the loader only compares it;
 * - a tensor named "_extra_state", a BytesIO, and a tensor that pickle.dump wrote: judged as
 * further pickles (see pickle_calls.c).
 */
#include "model/formats/pickle/pickle_opcode.h"
#include "model/formats/pickle/torch_tensor.h"
#include "model/formats/pytorch/torch_weights.h"
#include "model/formats/table.h"

#include <inttypes.h>

/* The first pickle holds this number: in binary from protocol 2 on, and before that in decimal. */
#define MAGIC_BINARY "\x8a\x0a\x6c\xfc\x9c\x46\xf9\x20\x6a\xa8\x50\x19"
#define MAGIC_DECIMAL "L119547037146038801333356L"
#define PROTOCOL_SIZE 2
#define FRAME_SIZE 9

#define FORMAT_VERSION 1001
#define FIRST_PREFIX_SIZE PFMT_MIB

enum {
    MAGIC,
    VERSION,
    SYSTEM,
    OBJECT,
    KEYS,
    PICKLE_COUNT
};

typedef struct {
    pfmt_checkpoint *checkpoint;
    uint8_t *prefix; /* the first bytes of the file */
    pfmt_pickles pickles;
    const pfmt_py *roots[PICKLE_COUNT];
    uint64_t pickles_end;
    pfmt_records widths; /* a record per storage, whose `size` is the size of one element */
    pfmt_records storages;
    pfmt_array_list *arrays; /* receives the storages too, unless it is NULL */
} legacy_reader;

/* Another pickle can hold such a file as bytes, so the number must be the first value. */
static bool has_signature(pfmt_file_head head)
{
    const uint8_t *start = head.bytes.data;
    const size_t offset = PROTOCOL_SIZE + (start[PROTOCOL_SIZE] == OP_FRAME ? FRAME_SIZE : 0);
    return pfmt_bytes_start_with(head.bytes, MAGIC_DECIMAL) ||
           (start[0] == OP_PROTO &&
            memcmp(start + offset, MAGIC_BINARY, strlen(MAGIC_BINARY)) == 0);
}

/* The file does not state where the pickles end, so this tries longer and longer prefixes. */
static pfmt_status read_pickles(legacy_reader *self, pfmt_error *error)
{
    const pfmt_input *input = self->checkpoint->input;
    for (uint64_t wanted = FIRST_PREFIX_SIZE; wanted <= PFMT_MAX_PICKLE_SIZE; wanted *= 4) {
        const size_t size = pfmt_min(wanted, input->size);
        pfmt_arena_release(&self->pickles.arena);
        self->pickles = (pfmt_pickles){0};
        free(self->prefix);
        PFMT_TRY(pfmt_input_load(&self->prefix, input, (pfmt_extent){0, size}, error));

        pfmt_cursor cursor = {{self->prefix, size}, false};
        pfmt_status status = PFMT_OK;
        for (int index = 0; status == PFMT_OK && index < PICKLE_COUNT; index++)
            status = pfmt_pickle_read(&self->roots[index], &self->pickles, &cursor, error);
        self->pickles_end = size - cursor.rest.size;
        if (!cursor.overrun || size == input->size)
            return status;
    }
    return pfmt_fail(error, PFMT_ERR_LIMIT, "the pickle is larger than 256 MiB");
}

/* A storage's length is given in elements, and only the pickled object gives the element type. */
static pfmt_status find_widths(legacy_reader *self, pfmt_error *error)
{
    const pfmt_py *references = &self->pickles.references;
    for (size_t index = 0; index < references->count; index++) {
        pfmt_torch_storage storage;
        if (!pfmt_torch_is_storage(references->items[index]))
            continue;
        PFMT_TRY(pfmt_torch_parse_storage(&storage, references->items[index], error));
        if (!pfmt_records_find(&self->widths, "", storage.key))
            PFMT_TRY(pfmt_records_add(&self->widths, storage.key,
                                      (pfmt_record){.size = storage.width}, error));
    }
    return PFMT_OK;
}

static pfmt_status find_storages(legacy_reader *self, pfmt_error *error)
{
    const pfmt_input *input = self->checkpoint->input;
    uint64_t offset = self->pickles_end;
    const pfmt_py *key;
    for (size_t index = 0; (key = pfmt_py_item(self->roots[KEYS], index)); index++) {
        const pfmt_record *width =
            key->kind == PFMT_PY_STRING ? pfmt_records_find(&self->widths, "", key->text) : NULL;
        if (!width)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a storage is listed that nothing uses");

        uint64_t count;
        pfmt_record storage = {{input, offset + sizeof count}};
        PFMT_TRY(pfmt_input_require_size(input, storage.place.offset, error));
        PFMT_TRY(pfmt_input_read(input, (pfmt_extent){offset, sizeof count}, &count, error));
        if (count > PFMT_MAX_PAYLOAD_SIZE)
            return pfmt_fail(error, PFMT_ERR_MALFORMED, "a storage has an impossible length");
        storage.size = count * width->size;
        offset = storage.place.offset + storage.size;
        PFMT_TRY(pfmt_input_require_size(input, offset, error));
        PFMT_TRY(pfmt_records_add(&self->storages, key->text, storage, error));
        if (self->arrays)
            PFMT_TRY(pfmt_array_list_add(self->arrays,
                                         (pfmt_extent){storage.place.offset, storage.size},
                                         width->size, error));
    }
    self->checkpoint->end = offset;
    return PFMT_OK;
}

static pfmt_status read_storages(legacy_reader *self, pfmt_error *error)
{
    PFMT_TRY(read_pickles(self, error));
    if (!pfmt_py_is(self->roots[VERSION], PFMT_PY_INTEGER) ||
        self->roots[VERSION]->integer != FORMAT_VERSION)
        return pfmt_fail(error, PFMT_ERR_UNSUPPORTED,
                         "this version of torch.save's format is not known");
    PFMT_TRY(find_widths(self, error));
    return find_storages(self, error);
}

static void release_reader(legacy_reader *self)
{
    pfmt_records_release(&self->storages);
    pfmt_records_release(&self->widths);
    pfmt_arena_release(&self->pickles.arena);
    free(self->prefix);
}

static pfmt_status list_tensors(pfmt_checkpoint *checkpoint, pfmt_job *job, pfmt_error *error)
{
    legacy_reader self = {checkpoint};
    pfmt_status status = read_storages(&self, error);
    if (status == PFMT_OK)
        status = pfmt_torch_collect(checkpoint, self.roots[OBJECT], &self.pickles, &self.storages,
                                    "", job, error);
    release_reader(&self);
    return status;
}

static pfmt_status locate_arrays(pfmt_array_list *list, const pfmt_input *input, pfmt_error *error)
{
    legacy_reader self = {&(pfmt_checkpoint){input}, .arrays = list};
    const pfmt_status status = read_storages(&self, error);
    release_reader(&self);
    return status;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    const pfmt_pickle_search search = {PFMT_PICKLE_CERTAIN, 0, PICKLE_COUNT};
    PFMT_TRY(auditor->check(auditor, (pfmt_embedded){&search}));
    PFMT_TRY(list_tensors(checkpoint, auditor->job, auditor->error));
    if (checkpoint->end == auditor->input->size)
        return PFMT_OK;
    pfmt_auditor_add_finding(auditor, PFMT_RULE_STRAY_BYTES, PFMT_AT_BYTE(checkpoint->end),
                             "the last %" PRIu64 " bytes belong to no tensor",
                             auditor->input->size - checkpoint->end);
    return auditor->check(
        auditor, (pfmt_embedded){&(pfmt_pickle_search){PFMT_PICKLE_LIKELY, checkpoint->end}});
}

/* This row has no name patterns, because pfmt_format_torch_zip's patterns cover both formats. */
const pfmt_format pfmt_format_torch_legacy = {
    .name = "pytorch",
    .content = PFMT_HOLDS_TENSORS,
    .has_signature = has_signature,
    .list_tensors = list_tensors,
    .locate_arrays = locate_arrays,
    .audit = audit,
    .starts_with_pickles = true,
};
