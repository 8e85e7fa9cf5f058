/* The byte sources that the library's caller can supply: memory, or a read callback. */
#include "core/base/input.h"

#include "core/base/memory.h"

#define UNNAMED "(bytes)"

static pfmt_status read_memory(const pfmt_input *input, pfmt_extent extent, void *bytes,
                               pfmt_error *error)
{
    (void)error;
    memcpy(bytes, (const uint8_t *)input->context + extent.offset, extent.size);
    return PFMT_OK;
}

static const pfmt_input_kind memory_kind = {read_memory};

pfmt_input pfmt_input_of_memory(pfmt_bytes bytes, const char *name)
{
    return pfmt_input_of_kind(&memory_kind, (void *)bytes.data, bytes.size, name);
}

static pfmt_status read_by_callback(const pfmt_input *input, pfmt_extent extent, void *bytes,
                                    pfmt_error *error)
{
    const pfmt_byte_source *source = input->context;
    pfmt_error cause;
    cause.message[0] = cause.hint[0] = '\0';
    cause.flaw = PFMT_FLAW_OTHER;
    pfmt_status status = source->read_at(source->user, extent.offset, bytes, extent.size, &cause);
    if (status == PFMT_OK)
        return PFMT_OK;
    /* A failed read says nothing about the content, so its status must not blame the content. */
    if (status != PFMT_ERR_CANCELLED && status != PFMT_ERR_MEMORY)
        status = PFMT_ERR_IO;
    cause.hint[sizeof cause.hint - 1] = cause.message[sizeof cause.message - 1] = '\0';
    pfmt_error_set(error, status, cause.hint, "%s",
                   cause.message[0] ? cause.message : "cannot read from the byte source");
    if (status == PFMT_ERR_IO && cause.flaw == PFMT_FLAW_UNREADABLE)
        pfmt_error_name_flaw(error, cause.flaw);
    return pfmt_error_locate(error, status, input->path);
}

static void close_callback(pfmt_input *input)
{
    free(input->context);
}

static const pfmt_input_kind callback_kind = {read_by_callback, close_callback};

pfmt_status pfmt_input_from_byte_source(pfmt_input *input, const pfmt_byte_source *source,
                                        pfmt_error *error)
{
    pfmt_byte_source given;
    *input = (pfmt_input){0};
    PFMT_TRY(pfmt_options_copy(&given, sizeof given, source, error));
    const char *name = given.name ? given.name : UNNAMED;
    if (!source || (given.memory && given.read_at) ||
        (!given.memory && !given.read_at && given.size > 0))
        return pfmt_fail(error, PFMT_ERR_USAGE, "a byte source needs either memory or read_at");
    if (given.size > INT64_MAX)
        return pfmt_fail(error, PFMT_ERR_USAGE, "a byte source cannot be larger than a file");
    if (!given.read_at)
        return pfmt_input_create(input, &memory_kind, (void *)given.memory, given.size, name,
                                 error);
    pfmt_byte_source *kept = malloc(sizeof *kept);
    if (!kept)
        return pfmt_fail_memory(error);
    *kept = given;
    return pfmt_input_create(input, &callback_kind, kept, given.size, name, error);
}
