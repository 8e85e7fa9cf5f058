#include "remote/base/transport.h"

#include "core/container/contents.h"

#include <sodium.h>

pfmt_status pfmt_remote_add_file(pfmt_remote_file **out, pfmt_remote *remote, const char *name,
                                 size_t part_count)
{
    if (remote->file_count == PFMT_MAX_FILES)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_LIMIT, "name a folder within it",
                              "there are more than %d files", PFMT_MAX_FILES);
    const pfmt_remote_file file = {
        pfmt_arena_copy(&remote->arena, name),
        pfmt_arena_allocate(&remote->arena, part_count, sizeof *file.parts), part_count};
    *out = file.name && file.parts ? PFMT_APPEND(remote->files, remote->file_count) : NULL;
    if (!*out)
        return pfmt_fail_memory(&remote->error);
    **out = file;
    if (pfmt_name_map_has(&remote->indices, file.name))
        return pfmt_fail_hint(&remote->error, PFMT_ERR_MALFORMED, "ask whoever runs the server",
                              "the server lists \"%.200s\" twice", name);
    return pfmt_name_map_set(&remote->indices, file.name, remote->file_count - 1, &remote->error);
}

pfmt_remote_file *pfmt_remote_find(const pfmt_remote *remote, const char *name)
{
    const size_t index = pfmt_name_map_get(&remote->indices, name);
    return index != PFMT_NONE ? &remote->files[index] : NULL;
}

pfmt_status pfmt_remote_fail_changed(pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_IO, "try again",
                          "the file changed while it was being read");
}

pfmt_status pfmt_remote_look_up(const pfmt_remote_file **out, pfmt_remote *remote, const char *name,
                                pfmt_error *error)
{
    *out = pfmt_remote_find(remote, name);
    return *out || !remote->named || !remote->transport->find_neighbour
               ? PFMT_OK
               : remote->transport->find_neighbour(out, remote, name, error);
}

pfmt_status pfmt_remote_run(const pfmt_remote *remote, pfmt_task *task, void *context, size_t count,
                            pfmt_error *error)
{
    const pfmt_job connections = {.runtime.threads = PFMT_CONNECTIONS, .cpu = remote->job->cpu};
    return pfmt_job_run(&connections, task, context, count, 0, error);
}

pfmt_status pfmt_byte_range_take(pfmt_byte_range *range, const void *bytes, size_t size,
                                 pfmt_job *job, pfmt_error *error)
{
    const pfmt_extent place = {range->target + range->arrived, size};
    if (range->output)
        PFMT_TRY(pfmt_output_write(range->output, place, bytes, error));
    else
        memcpy(range->bytes + place.offset, bytes, size);
    range->arrived += size;
    if (range->check)
        PFMT_TRY(range->check(range->context, range, error));
    return pfmt_job_advance(job, range->is_counted ? size : 0, error);
}

pfmt_status pfmt_byte_range_copy(pfmt_byte_range *range, const pfmt_input *input, pfmt_job *job,
                                 pfmt_error *error)
{
    const pfmt_extent present = pfmt_extent_overlap(range->wanted, (pfmt_extent){0, input->size});
    uint8_t *buffer = malloc(PFMT_MIB);
    pfmt_status status = buffer ? PFMT_OK : pfmt_fail_memory(error);
    range->total = input->size;
    for (uint64_t index = 0; status == PFMT_OK && index * PFMT_MIB < present.size; index++) {
        const pfmt_extent piece = pfmt_extent_piece(present, PFMT_MIB, index);
        status = pfmt_input_read(input, piece, buffer, error);
        if (status == PFMT_OK)
            status = pfmt_byte_range_take(range, buffer, piece.size, job, error);
    }
    free(buffer);
    return status;
}

void pfmt_secret_free(char *secret)
{
    if (secret)
        sodium_memzero(secret, strlen(secret));
    free(secret);
}
