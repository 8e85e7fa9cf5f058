/*
 * Flax's checkpoints: a MessagePack tree, whose arrays are extensions with a shape, a type and
 * bytes.
 *
 * Where a file can name code, another file or a pickle, in flax.serialization (Flax 0.12) and in
 * Orbax 0.12:
 * - in Flax, nowhere: an array's type goes to numpy.frombuffer, which builds no objects;
 * - the handlers and types in Orbax's _METADATA and _CHECKPOINT_METADATA: not judged, because they
 *   are only looked up among those that the program has registered;
 * - Orbax's arrays, which TensorStore keeps in OCDBT or Zarr: not read, and so not checked.
 */
#include "model/formats/syntax/msgpack.h"
#include "model/formats/table.h"

#define MAX_NAME_SIZE 1024
#define TOKENS_TO_DETECT 256

enum {
    EXTENSION_ARRAY = 1,
    EXTENSION_SCALAR = 3
};

/* Without an auditor, a walk only looks for the first array. */
typedef struct {
    pfmt_msgpack reader;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    uint64_t token_count;
    size_t array_count, unseen_count;
    char name[MAX_NAME_SIZE + 1];
} walk;

static pfmt_status fail_damaged(const walk *self)
{
    return pfmt_fail(self->reader.error, PFMT_ERR_MALFORMED,
                     "its MessagePack is damaged, or is not as Flax writes it");
}

/* Leaves the offset at the token's content, if it has any. */
static pfmt_status take_token(mpack_token_t *token, walk *self)
{
    PFMT_TRY(pfmt_msgpack_take_token(token, &self->reader));
    return self->auditor || ++self->token_count < TOKENS_TO_DETECT ? PFMT_OK : fail_damaged(self);
}

static pfmt_status expect_token(mpack_token_t *token, walk *self, mpack_token_type_t type)
{
    PFMT_TRY(take_token(token, self));
    return token->type == type ? PFMT_OK : fail_damaged(self);
}

static pfmt_status add_array(walk *self, uint64_t end)
{
    static const struct {
        const char *name;
        pfmt_dtype dtype;
    } floats[] = {{"float32", PFMT_F32},
                  {"float16", PFMT_F16},
                  {"bfloat16", PFMT_BF16},
                  {"float64", PFMT_F64}};
    mpack_token_t token, shape;
    pfmt_tensor tensor = {self->name, PFMT_U8};
    char type[16];
    PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_ARRAY));
    PFMT_TRY(expect_token(&shape, self, MPACK_TOKEN_ARRAY));
    for (uint64_t axis = 0; axis < shape.length; axis++) {
        PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_UINT));
        pfmt_tensor_add_axis(&tensor, pfmt_msgpack_unsigned(&token));
    }
    PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_STR));
    PFMT_TRY(pfmt_msgpack_take_text(type, sizeof type, &self->reader, token.length));
    PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_BIN));
    if (self->reader.offset + token.length != end)
        return fail_damaged(self);
    self->array_count++;
    for (size_t index = 0; index < PFMT_COUNT_OF(floats); index++)
        tensor.dtype = strcmp(type, floats[index].name) == 0 ? floats[index].dtype : tensor.dtype;
    if (tensor.dtype == PFMT_U8)
        tensor = (pfmt_tensor){self->name, PFMT_U8, 1, {token.length}};
    if (self->auditor)
        PFMT_TRY(pfmt_auditor_add_tensor(
            self->auditor, self->checkpoint, tensor,
            (pfmt_place){self->reader.stream.input, self->reader.offset}, token.length));
    return pfmt_msgpack_skip(&self->reader, token.length);
}

static pfmt_status walk_value(walk *self, size_t name_length, unsigned depth);

static pfmt_status walk_member(walk *self, size_t name_length, unsigned depth)
{
    mpack_token_t key;
    PFMT_TRY(take_token(&key, self));
    if (key.type == MPACK_TOKEN_STR) {
        if (name_length > 0 && name_length < MAX_NAME_SIZE)
            self->name[name_length++] = '.';
        PFMT_TRY(pfmt_msgpack_take_text(self->name + name_length, sizeof self->name - name_length,
                                        &self->reader, key.length));
        name_length = strlen(self->name);
    } else if (key.type != MPACK_TOKEN_UINT) {
        return fail_damaged(self);
    }
    return walk_value(self, name_length, depth + 1);
}

static pfmt_status walk_value(walk *self, size_t name_length, unsigned depth)
{
    mpack_token_t token;
    PFMT_TRY(pfmt_msgpack_check_depth(&self->reader, depth));
    PFMT_TRY(take_token(&token, self));
    self->name[name_length] = '\0';
    if (depth == 0 && token.type != MPACK_TOKEN_MAP)
        return fail_damaged(self);
    if (token.type == MPACK_TOKEN_MAP || token.type == MPACK_TOKEN_ARRAY) {
        for (uint64_t index = 0; index < token.length; index++)
            PFMT_TRY(token.type == MPACK_TOKEN_MAP ? walk_member(self, name_length, depth)
                                                   : walk_value(self, name_length, depth + 1));
        return PFMT_OK;
    }
    if (token.type == MPACK_TOKEN_EXT &&
        (token.data.ext_type == EXTENSION_ARRAY || token.data.ext_type == EXTENSION_SCALAR))
        return add_array(self, self->reader.offset + token.length);
    self->unseen_count += token.type == MPACK_TOKEN_EXT || token.type == MPACK_TOKEN_BIN;
    return token.type == MPACK_TOKEN_EXT || token.type == MPACK_TOKEN_BIN ||
                   token.type == MPACK_TOKEN_STR
               ? pfmt_msgpack_skip(&self->reader, token.length)
               : PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    walk self = {{{auditor->input}, auditor->error}, auditor, checkpoint};
    PFMT_TRY(walk_value(&self, 0, 0));
    pfmt_auditor_note_unseen(auditor, self.unseen_count,
                             "they are raw bytes, or of a type that Flax does not write");
    return self.reader.offset == auditor->input->size
               ? PFMT_OK
               : pfmt_fail_flaw(auditor->error, PFMT_FLAW_STRAY_BYTES, "",
                                "other bytes follow its tree");
}

static pfmt_status detect(bool *matches, const pfmt_candidate *file, pfmt_error *error)
{
    walk self = {{{file->input}, error}};
    const pfmt_status status = walk_value(&self, 0, 0);
    *matches = self.array_count > 0;
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

const pfmt_format pfmt_format_flax = {
    .name = "flax",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*model*.msgpack", PFMT_NAME_MODEL}),
    .detect = detect,
    .audit = audit,
};
