/* Opens a file and its other copies, and makes a reader of them. */
#include "core/container/reader_state.h"

#include "core/base/memory.h"
#include "core/container/disk_shelf.h"

/* A read seldom ends where a chunk does, so each thread can have two chunks in use. */
#define CACHED_CHUNKS_PER_THREAD 2

/* A file that is too old, or lacks approvals, can still be from a trusted signer. */
static pfmt_status name_signer(pfmt_reader *reader, const pfmt_policy *policy, pfmt_error *error)
{
    pfmt_policy lenient;
    policy = pfmt_policy_waive(&lenient, policy, PFMT_WAIVE_RELEASE | PFMT_WAIVE_EXPIRY);
    if (pfmt_reader_check_policy(reader, policy, NULL) != PFMT_OK)
        return PFMT_OK;
    reader->signer_name = strdup(pfmt_policy_find(policy, &reader->envelope.signer)->name);
    reader->manifest.model.signer_name = reader->signer_name;
    return reader->signer_name ? PFMT_OK : pfmt_fail_memory(error);
}

static pfmt_status judge(pfmt_reader *reader, const pfmt_open_options *options, pfmt_error *error)
{
    const pfmt_policy *policy = options->policy;
    pfmt_error verdict;
    PFMT_TRY(name_signer(reader, policy, error));
    if (pfmt_reader_check_policy(reader, policy, &verdict) != PFMT_OK)
        reader->refusal = verdict;
    PFMT_TRY(pfmt_reader_judge_approvals(reader, options, error));
    if (reader->refusal.status != PFMT_OK)
        reader->manifest.model.refusal = &reader->refusal;
    return options->inspect ? PFMT_OK : pfmt_reader_check_trust(reader, error);
}

static pfmt_status init_reader(pfmt_reader *reader, const pfmt_open_options *options,
                               pfmt_error *error)
{
    const pfmt_policy *policy = options->policy;
    const pfmt_layout *layout = &reader->manifest.layout;
    PFMT_TRY(pfmt_reader_find_metadata(reader, policy, !options->inspect, error));
    PFMT_TRY(judge(reader, options, error));
    reader->chunk_states = pfmt_allocate(layout->chunk_count, 1);
    reader->mender.lost_rows =
        pfmt_allocate(layout->index ? 0 : pfmt_divide_up(layout->interleaver.data_rows, 8), 1);
    reader->cache =
        (pfmt_chunk_cache){layout->index ? PFMT_MAX_CHUNK_CONTENT : layout->chunk_size,
                           pfmt_min(CACHED_CHUNKS_PER_THREAD * (reader->job.runtime.threads + 1),
                                    PFMT_MAX_CACHED_CHUNKS)};
    if (!reader->chunk_states || !reader->mender.lost_rows)
        return pfmt_fail_memory(error);
    for (size_t index = 0; policy && index < policy->revoked_signers.count; index++)
        PFMT_TRY(pfmt_name_set_add(&reader->revoked_signers, policy->revoked_signers.names[index],
                                   error));
    if (reader->manifest.model.sealed)
        PFMT_TRY(pfmt_seal_survey(reader, error));
    if (reader->strays.status != PFMT_OK && !reader->manifest.model.refusal)
        reader->manifest.model.refusal = &reader->strays;
    return PFMT_OK;
}

/* All inputs report to the reader's job, so that no two callbacks run at once. */
static pfmt_input take_input(pfmt_reader *reader, pfmt_input *input)
{
    pfmt_input taken = *input;
    *input = (pfmt_input){0};
    if (taken.kind->serve && !taken.is_window)
        taken.kind->serve(&taken, &reader->job);
    return taken;
}

static void take_copies(pfmt_reader *reader, pfmt_input *others, size_t count, bool are_slow)
{
    for (size_t index = 0; index < count; index++)
        if (others[index].kind && others[index].kind->is_slow == are_slow)
            pfmt_copy_init(&reader->copies[reader->copy_count++],
                           take_input(reader, &others[index]));
}

static pfmt_status open_reader(pfmt_reader *reader, pfmt_input *inputs, size_t count,
                               const pfmt_open_options *options, pfmt_error *error)
{
    const pfmt_input *own = &reader->input;
    PFMT_TRY(pfmt_job_init(&reader->job, options->runtime, error));
    reader->copies = pfmt_allocate(count, sizeof *reader->copies);
    if (!reader->copies)
        return pfmt_fail_memory(error);
    reader->input = take_input(reader, inputs);
    pfmt_copy_init(&reader->copies[reader->copy_count++],
                   pfmt_input_window(own, (pfmt_extent){0, own->size}, own->path));
    take_copies(reader, inputs, count, false);
    reader->mender.used_copy_count = reader->copy_count;
    take_copies(reader, inputs, count, true);
    return pfmt_error_locate(error, init_reader(reader, options, error), own->path);
}

pfmt_status pfmt_reader_take(pfmt_reader **out, pfmt_input *inputs, size_t count,
                             const pfmt_open_options *options, pfmt_error *error)
{
    *out = calloc(1, sizeof **out);
    const pfmt_status status =
        *out ? open_reader(*out, inputs, count, options, error) : pfmt_fail_memory(error);
    while (count > 0)
        pfmt_input_close(&inputs[--count]);
    if (status != PFMT_OK) {
        pfmt_reader_free(*out);
        *out = NULL;
    }
    return status;
}

pfmt_status pfmt_reader_borrow(pfmt_reader **out, const pfmt_input *file, const pfmt_policy *policy,
                               const pfmt_runtime *runtime, pfmt_error *error)
{
    pfmt_input window = pfmt_input_window(file, (pfmt_extent){0, file->size}, file->path);
    const pfmt_open_options options = {.policy = policy, runtime, .inspect = true};
    return pfmt_reader_take(out, &window, 1, &options, error);
}

__attribute__((weak)) pfmt_status pfmt_place_open(pfmt_input *input, const char *place,
                                                  bool is_copy, const pfmt_open_options *options,
                                                  pfmt_error *error)
{
    return pfmt_path_open(input, place, is_copy || options->copy_count > 0, error);
}

pfmt_status pfmt_reader_open_with(pfmt_reader **out, const pfmt_open_options *options,
                                  pfmt_error *error)
{
    pfmt_open_options chosen;
    pfmt_input inputs[1 + PFMT_MAX_COPIES];
    *out = NULL;
    PFMT_TRY(pfmt_options_copy(&chosen, sizeof chosen, options, error));
    if (!chosen.place == !chosen.source)
        return pfmt_fail(error, PFMT_ERR_USAGE, "name either a place or a byte source to open");
    if (chosen.copy_count > PFMT_MAX_COPIES)
        return pfmt_fail(error, PFMT_ERR_USAGE, "at most %d other copies can be used",
                         PFMT_MAX_COPIES);
    PFMT_TRY(chosen.source ? pfmt_input_from_byte_source(inputs, chosen.source, error)
                           : pfmt_place_open(inputs, chosen.place, false, &chosen, error));
    for (size_t count = 1; count <= chosen.copy_count; count++) {
        const pfmt_status status =
            pfmt_place_open(&inputs[count], chosen.copies[count - 1], true, &chosen, error);
        while (status != PFMT_OK && count > 0)
            pfmt_input_close(&inputs[--count]);
        PFMT_TRY(status);
    }
    return pfmt_reader_take(out, inputs, 1 + chosen.copy_count, &chosen, error);
}

pfmt_status pfmt_reader_open(pfmt_reader **out, const char *path, const pfmt_policy *policy,
                             const pfmt_runtime *runtime, pfmt_error *error)
{
    const pfmt_open_options options = {sizeof options, path, .policy = policy, runtime};
    return pfmt_reader_open_with(out, &options, error);
}

pfmt_status pfmt_reader_open_source(pfmt_reader **out, const pfmt_byte_source *source,
                                    const pfmt_policy *policy, const pfmt_runtime *runtime,
                                    pfmt_error *error)
{
    const pfmt_open_options options = {sizeof options, .source = source, policy, runtime};
    return pfmt_reader_open_with(out, &options, error);
}
