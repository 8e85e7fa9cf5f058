/* Flax's checkpoints: a MessagePack tree, whose arrays are extensions with a shape, a type and
 * bytes. */
#include "core/base/stream.h"
#include "model/formats/table.h"

#include <mpack.h>

#define MAX_DEPTH 64
#define MAX_NAME_SIZE 1024
#define TOKENS_TO_DETECT 256

enum {
    EXTENSION_ARRAY = 1,
    EXTENSION_SCALAR = 3
};

/* Without an auditor, a walk only looks for the first array. */
typedef struct {
    pfmt_stream stream;
    pfmt_error *error;
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    uint64_t offset;
    uint64_t token_count;
    size_t array_count, unseen_count;
    char name[MAX_NAME_SIZE + 1];
} walk;

static pfmt_status fail_damaged(const walk *self)
{
    return pfmt_fail(self->error, PFMT_ERR_MALFORMED,
                     "its MessagePack is damaged, or is not as Flax writes it");
}

/* Leaves the offset at the token's content, if it has any. */
static pfmt_status take_token(mpack_token_t *token, walk *self)
{
    pfmt_cursor cursor;
    mpack_tokbuf_t state;
    PFMT_TRY(pfmt_input_require_size(self->stream.input, self->offset + 1, self->error));
    PFMT_TRY(pfmt_stream_view(&cursor, &self->stream, self->offset, self->error));
    const char *bytes = (const char *)cursor.rest.data;
    size_t left = cursor.rest.size;
    mpack_tokbuf_init(&state);
    const int result = mpack_read(&state, &bytes, &left, token);
    if (result == MPACK_EOF)
        return pfmt_fail_flaw(self->error, PFMT_FLAW_TRUNCATED, "", "it is cut short");
    self->offset += cursor.rest.size - left;
    return result == MPACK_OK && (self->auditor || ++self->token_count < TOKENS_TO_DETECT)
               ? PFMT_OK
               : fail_damaged(self);
}

static pfmt_status expect_token(mpack_token_t *token, walk *self, mpack_token_type_t type)
{
    PFMT_TRY(take_token(token, self));
    return token->type == type ? PFMT_OK : fail_damaged(self);
}

static pfmt_status skip(walk *self, uint64_t size)
{
    self->offset += size;
    return pfmt_input_require_size(self->stream.input, self->offset, self->error);
}

/* Reads a string's content, cut to `capacity` with its NUL. */
static pfmt_status take_text(char *text, size_t capacity, walk *self, uint64_t size)
{
    pfmt_cursor cursor;
    PFMT_TRY(pfmt_stream_view(&cursor, &self->stream, self->offset, self->error));
    *(char *)mempcpy(text, cursor.rest.data,
                     pfmt_min(pfmt_min(size, capacity - 1), cursor.rest.size)) = '\0';
    return skip(self, size);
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
        pfmt_tensor_add_axis(&tensor, (uint64_t)token.data.value.hi << 32 | token.data.value.lo);
    }
    PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_STR));
    PFMT_TRY(take_text(type, sizeof type, self, token.length));
    PFMT_TRY(expect_token(&token, self, MPACK_TOKEN_BIN));
    if (self->offset + token.length != end)
        return fail_damaged(self);
    self->array_count++;
    for (size_t index = 0; index < PFMT_COUNT_OF(floats); index++)
        tensor.dtype = strcmp(type, floats[index].name) == 0 ? floats[index].dtype : tensor.dtype;
    if (tensor.dtype == PFMT_U8)
        tensor = (pfmt_tensor){self->name, PFMT_U8, 1, {token.length}};
    if (self->auditor)
        PFMT_TRY(pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                         (pfmt_place){self->stream.input, self->offset},
                                         token.length));
    return skip(self, token.length);
}

static pfmt_status walk_value(walk *self, size_t name_length, unsigned depth);

static pfmt_status walk_member(walk *self, size_t name_length, unsigned depth)
{
    mpack_token_t key;
    PFMT_TRY(take_token(&key, self));
    if (key.type == MPACK_TOKEN_STR) {
        if (name_length > 0 && name_length < MAX_NAME_SIZE)
            self->name[name_length++] = '.';
        PFMT_TRY(
            take_text(self->name + name_length, sizeof self->name - name_length, self, key.length));
        name_length = strlen(self->name);
    } else if (key.type != MPACK_TOKEN_UINT) {
        return fail_damaged(self);
    }
    return walk_value(self, name_length, depth + 1);
}

static pfmt_status walk_value(walk *self, size_t name_length, unsigned depth)
{
    mpack_token_t token;
    if (depth > MAX_DEPTH)
        return pfmt_fail(self->error, PFMT_ERR_LIMIT, "it nests deeper than %d", MAX_DEPTH);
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
        return add_array(self, self->offset + token.length);
    self->unseen_count += token.type == MPACK_TOKEN_EXT || token.type == MPACK_TOKEN_BIN;
    return token.type == MPACK_TOKEN_EXT || token.type == MPACK_TOKEN_BIN ||
                   token.type == MPACK_TOKEN_STR
               ? skip(self, token.length)
               : PFMT_OK;
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    walk self = {{auditor->input}, auditor->error, auditor, checkpoint};
    PFMT_TRY(walk_value(&self, 0, 0));
    pfmt_auditor_note_unseen(auditor, self.unseen_count,
                             "they are raw bytes, or of a type that Flax does not write");
    return self.offset == auditor->input->size
               ? PFMT_OK
               : pfmt_fail_flaw(auditor->error, PFMT_FLAW_STRAY_BYTES, "",
                                "other bytes follow its tree");
}

static pfmt_status detect(bool *matches, const pfmt_input *input, const pfmt_text_summary *text,
                          pfmt_error *error)
{
    (void)text;
    walk self = {{input}, error};
    const pfmt_status status = walk_value(&self, 0, 0);
    *matches = self.array_count > 0;
    return pfmt_is_input_error(status) ? PFMT_OK : status;
}

static const pfmt_name_pattern names[] = {{"*model*.msgpack", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_flax = {
    .name = "flax",
    .content = PFMT_HOLDS_TENSORS,
    .names = names,
    .detect = detect,
    .audit = audit,
};
