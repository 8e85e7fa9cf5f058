#include "model/formats/syntax/protobuf.h"

/*
 * protobuf-c recurses without a limit, but allocates at each level, so the allocator checks the
 * stack depth. This size allows about 100 levels.
 */
#define MAX_STACK_SIZE (128 * PFMT_KIB)

/* Memory is limited because two input bytes can make protobuf-c allocate a 200-byte struct. */
#define BASE_BUDGET (256 * PFMT_MIB)
#define EXPANSION_FACTOR 2

typedef struct {
    pfmt_arena *arena;
    uint64_t budget;
    uintptr_t stack_start;
    pfmt_status status;
} allocator_state;

static void *allocate(void *context, size_t size)
{
    allocator_state *self = context;
    void *memory = NULL;
    if (self->stack_start - (uintptr_t)__builtin_frame_address(0) > MAX_STACK_SIZE ||
        self->arena->total_size + size > self->budget)
        self->status = PFMT_ERR_LIMIT;
    else if ((memory = pfmt_arena_allocate(self->arena, size, 1)) == NULL)
        self->status = PFMT_ERR_MEMORY;
    return memory;
}

static void free_nothing(void *context, void *memory)
{
    (void)context, (void)memory;
}

pfmt_status pfmt_protobuf_parse(ProtobufCMessage **out, const ProtobufCMessageDescriptor *type,
                                pfmt_bytes bytes, pfmt_arena *arena, pfmt_error *error)
{
    allocator_state self = {arena, BASE_BUDGET + EXPANSION_FACTOR * bytes.size,
                            (uintptr_t)__builtin_frame_address(0), PFMT_OK};
    *out = protobuf_c_message_unpack(type, &(ProtobufCAllocator){allocate, free_nothing, &self},
                                     bytes.size, bytes.data);
    if (self.status == PFMT_ERR_LIMIT)
        return pfmt_fail(error, PFMT_ERR_LIMIT,
                         "its messages nest too deep, or take over 256 MiB plus twice its size");
    if (self.status != PFMT_OK)
        return pfmt_fail_memory(error);
    return *out ? PFMT_OK
                : pfmt_fail_hint(error, PFMT_ERR_MALFORMED, "download or export it again",
                                 "its protocol buffer is damaged");
}

pfmt_status pfmt_protobuf_visit(const ProtobufCMessage *root,
                                const ProtobufCMessageDescriptor *type, pfmt_message_visitor *visit,
                                void *context, pfmt_error *error)
{
    if (root->descriptor == type)
        PFMT_TRY(visit(context, root, error));
    for (unsigned index = 0; index < root->descriptor->n_fields; index++) {
        const ProtobufCFieldDescriptor *field = &root->descriptor->fields[index];
        const void *member = (const uint8_t *)root + field->offset;
        const void *quantifier = (const uint8_t *)root + field->quantifier_offset;
        if (field->type != PROTOBUF_C_TYPE_MESSAGE || (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF &&
                                                       *(const uint32_t *)quantifier != field->id))
            continue;
        const bool is_repeated = field->label == PROTOBUF_C_LABEL_REPEATED;
        const ProtobufCMessage *const *children = is_repeated ? *(void *const *)member : member;
        const size_t count = is_repeated ? *(const size_t *)quantifier : *children != NULL;
        for (size_t child = 0; child < count; child++)
            PFMT_TRY(pfmt_protobuf_visit(children[child], type, visit, context, error));
    }
    return PFMT_OK;
}
