#include "remote/whole.h"

#include "core/base/environment.h"
#include "core/container/frame.h"
#include "core/container/header.h"
#include "core/container/reader.h"
#include "remote/fetch.h"

#include <pfmt/describe.h>

#include <sys/statvfs.h>

#define DEFAULT_UNSIZED_MIB 4096

typedef struct {
    pfmt_remote *remote;
    const pfmt_policy *policy;
    uint64_t listed_size;
    uint64_t unsized_limit;
    uint64_t seen_size;   /* at the latest check */
    uint64_t needed_size; /* to learn more of what the file is */
    uint64_t signed_size; /* 0 unless it is known */
    bool is_trusted;
} bounds;

/* The headers tell how long the metadata is, and the metadata how long the file is. */
static pfmt_status learn_signed_size(bounds *self, const pfmt_byte_range *range, pfmt_error *error)
{
    const pfmt_input start = pfmt_output_as_input(range->output, range->arrived);
    uint8_t headers[PFMT_HEADERS_SIZE];
    PFMT_TRY(pfmt_input_read(&start, (pfmt_extent){0, sizeof headers}, headers, error));
    const uint64_t reach = pfmt_metadata_reach(headers);
    self->needed_size = reach > range->arrived ? reach : UINT64_MAX;
    if (reach == 0 || reach > range->arrived)
        return PFMT_OK;

    pfmt_reader *reader;
    pfmt_error cause;
    const pfmt_runtime quiet = {sizeof quiet, self->remote->job->runtime.threads};
    pfmt_policy
        lenient; /* approvals are checked once the file is open, and have no say in its size */
    const pfmt_policy *policy = pfmt_policy_waive(&lenient, self->policy, PFMT_WAIVE_APPROVALS);
    const pfmt_status status = pfmt_reader_borrow(&reader, &start, policy, &quiet, &cause);
    if (status != PFMT_OK) /* Whoever opens the whole file will say what is wrong with it. */
        return status == PFMT_ERR_MEMORY ? pfmt_error_pass_on(error, status, &cause) : PFMT_OK;
    self->signed_size = pfmt_reader_layout(reader)->size;
    self->is_trusted = !pfmt_reader_model(reader)->refusal;
    pfmt_reader_free(reader);
    return PFMT_OK;
}

static pfmt_status check_room(const pfmt_byte_range *range, pfmt_error *error)
{
    struct statvfs disk;
    if (range->total == PFMT_UNKNOWN_SIZE || fstatvfs(range->output->descriptor, &disk) != 0 ||
        disk.f_blocks == 0 || range->total <= range->arrived + disk.f_bfree * disk.f_frsize)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_IO, "make room, or name a larger disk in TMPDIR or -o",
                          "the server says that the file has %s, and the disk has room for %s",
                          pfmt_describe_size(range->total).text,
                          pfmt_describe_size(disk.f_bfree * disk.f_frsize).text);
}

static pfmt_status fail_excess(const char *whose, uint64_t size, pfmt_error *error)
{
    return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "ask whoever runs the server",
                          "the server sends more than the %s size of %s", whose,
                          pfmt_describe_size(size).text);
}

static pfmt_status check(void *context, const pfmt_byte_range *range, pfmt_error *error)
{
    bounds *self = context;
    const uint64_t size = range->arrived;
    if (self->seen_size == 0 || size <= self->seen_size) { /* it has started, or started again */
        PFMT_TRY(check_room(range, error));
        self->needed_size = PFMT_HEADERS_SIZE;
        self->signed_size = 0;
        self->is_trusted = false;
    }
    self->seen_size = size;
    if (self->listed_size != PFMT_UNKNOWN_SIZE)
        return size > self->listed_size ? fail_excess("listed", self->listed_size, error) : PFMT_OK;
    if (size >= self->needed_size)
        PFMT_TRY(learn_signed_size(self, range, error));
    /* Bytes that were inserted or appended are damage that can be repaired. */
    if (self->signed_size > 0 && size > self->signed_size + self->signed_size / 16 + PFMT_MIB)
        return fail_excess("signed", self->signed_size, error);
    if (size > range->total)
        return fail_excess("stated", range->total, error);
    if (range->total != PFMT_UNKNOWN_SIZE || self->is_trusted || size <= self->unsized_limit)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_LIMIT,
                          "if the file is that large, set PFMT_MAX_UNSIZED_MIB to its size in MiB",
                          "the server states no length, and sends more than %s",
                          pfmt_describe_size(self->unsized_limit).text);
}

pfmt_status pfmt_fetch_whole(uint64_t *size, pfmt_remote *remote, const pfmt_remote_file *file,
                             const pfmt_output *output, const pfmt_policy *policy,
                             pfmt_error *error)
{
    const char *given = pfmt_environment("PFMT_MAX_UNSIZED_MIB");
    if (given && given[strspn(given, "0123456789")])
        return pfmt_fail_hint(error, PFMT_ERR_USAGE, "set it to a number such as 8192, or unset it",
                              "PFMT_MAX_UNSIZED_MIB is \"%.40s\", and not a whole number", given);
    const uint64_t mebibytes = given ? strtoull(given, NULL, 10) : DEFAULT_UNSIZED_MIB;
    bounds self = {remote, policy, pfmt_remote_file_size(file),
                   pfmt_min(mebibytes, PFMT_UNKNOWN_SIZE / PFMT_MIB) * PFMT_MIB};
    pfmt_byte_range range = {{0, PFMT_UNKNOWN_SIZE}, NULL, output, 0, true, check, &self};
    /* A digest covers so many bytes, and whatever a server sends beyond them is left. */
    if (*file->parts->digest.text)
        range.wanted.size = self.listed_size;
    PFMT_TRY(pfmt_fetch(remote, file, &range, error));
    *size = range.arrived;
    return pfmt_output_truncate(output, *size, error);
}
