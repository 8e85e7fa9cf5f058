/*
 * HDF5, in which Keras keeps weights and whole models, and Keras' own zip around it.
 *
 * Where a file can name code, another file or a pickle, in libhdf5 with h5py 3.16, Keras 3.16,
 * PyTables 3.12 and pandas 3.1:
 * - external links, external storage and virtual datasets: reported as outside paths;
 * - a filter that libhdf5 would load as a plugin: reported as a custom operator;
 * - the attributes model_config and training_config: judged as Keras' configs, in audit/keras.c;
 * - any attribute that is an ASCII string and ends in a dot, and each row of an array of objects,
 *   which PyTables unpickles: judged as pickles;
 * - the members of a .keras file, with weights in HDF5 or .npz: audited as the files that they are.
 */
#include "model/formats/arrays/hdf5_child.h"
#include "model/formats/table.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define SIGNATURE "\x89HDF\r\n\x1a\n"
#define MAX_CONFIG_SIZE (64 * PFMT_MIB)
#define FIRST_LATER_START 512
#define POLL_MILLISECONDS 100

typedef struct {
    const pfmt_auditor *auditor;
    pfmt_checkpoint *checkpoint;
    int socket;
    size_t unseen_count;
} child_link;

static pfmt_status fail_stopped(const child_link *self)
{
    return pfmt_fail(self->auditor->error, PFMT_ERR_MALFORMED,
                     "libhdf5 crashed on it, or needed more than %d seconds or 512 MiB",
                     PFMT_HDF5_SECONDS);
}

/* A child that hangs uses no CPU, so its limit would never end it. */
static pfmt_status transfer(const child_link *self, void *bytes, size_t size, bool sends)
{
    for (int idle = 0; size > 0;) {
        struct pollfd link = {self->socket, sends ? POLLOUT : POLLIN};
        PFMT_TRY(pfmt_job_advance(self->auditor->job, 0, self->auditor->error));
        idle = poll(&link, 1, POLL_MILLISECONDS) > 0 ? 0 : idle + POLL_MILLISECONDS;
        const ssize_t count = sends ? send(self->socket, bytes, size, MSG_NOSIGNAL | MSG_DONTWAIT)
                                    : recv(self->socket, bytes, size, MSG_DONTWAIT);
        if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR) ||
            idle > 1000 * PFMT_HDF5_SECONDS)
            return fail_stopped(self);
        bytes = (uint8_t *)bytes + (count > 0 ? count : 0);
        size -= count > 0 ? (size_t)count : 0;
    }
    return PFMT_OK;
}

static pfmt_status exchange(const child_link *self, const pfmt_hdf5_record *record, uint8_t *bytes)
{
    const pfmt_auditor *auditor = self->auditor;
    const size_t size = record->extent.size;
    if (record->kind == PFMT_HDF5_READ) {
        PFMT_TRY(pfmt_input_read_padded(auditor->input, record->extent, bytes, auditor->error));
        return transfer(self, bytes, size, true);
    }
    PFMT_TRY(transfer(self, bytes, size, false));
    const pfmt_input content = pfmt_input_of_memory((pfmt_bytes){bytes, size}, record->name);
    return auditor->report_failure(
        auditor, record->kind == PFMT_HDF5_PICKLE
                     ? auditor->check(auditor, (pfmt_embedded){.inner_pickle = &content})
                     : pfmt_auditor_check_embedded_config(auditor, (pfmt_place){&content}, size));
}

static pfmt_status take_bytes(const child_link *self, const pfmt_hdf5_record *record)
{
    if (record->kind == PFMT_HDF5_CONFIG && record->extent.size > MAX_CONFIG_SIZE)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT, "its config is larger than 64 MiB");
    if (record->extent.size >
            (record->kind == PFMT_HDF5_READ ? PFMT_HDF5_MAX_READ : PFMT_HDF5_MEMORY) ||
        record->extent.offset > INT64_MAX)
        return fail_stopped(self);
    uint8_t *bytes = pfmt_allocate(record->extent.size, 1);
    const pfmt_status status =
        bytes ? exchange(self, record, bytes) : pfmt_fail_memory(self->auditor->error);
    free(bytes);
    return status;
}

static pfmt_status take_tensor(const child_link *self, const pfmt_hdf5_record *record)
{
    pfmt_tensor tensor = {record->name, (pfmt_dtype)record->dtype, record->rank};
    if (record->rank > PFMT_MAX_RANK || record->dtype > PFMT_F64)
        return fail_stopped(self);
    memcpy(tensor.shape, record->shape, sizeof tensor.shape);
    return pfmt_auditor_add_tensor(self->auditor, self->checkpoint, tensor,
                                   (pfmt_place){self->auditor->input, record->extent.offset},
                                   record->extent.size);
}

static pfmt_status take_record(child_link *self, const pfmt_hdf5_record *record)
{
    const pfmt_auditor *auditor = self->auditor;
    const pfmt_position position = PFMT_AT_ELEMENT(record->name, PFMT_NOWHERE);
    switch (record->kind) {
    case PFMT_HDF5_READ:
    case PFMT_HDF5_CONFIG:
    case PFMT_HDF5_PICKLE:
        return take_bytes(self, record);
    case PFMT_HDF5_TENSOR:
        return take_tensor(self, record);
    case PFMT_HDF5_UNSEEN:
        self->unseen_count++;
        return PFMT_OK;
    case PFMT_HDF5_OUTSIDE:
        pfmt_auditor_add_finding(auditor, PFMT_RULE_OUTSIDE_PATH, position,
                                 "loading it would read another file");
        return PFMT_OK;
    case PFMT_HDF5_PLUGIN:
        pfmt_auditor_add_finding(auditor, PFMT_RULE_CUSTOM_OPERATOR, position,
                                 "it is stored through a filter that HDF5 would load as a plugin");
        return PFMT_OK;
    case PFMT_HDF5_PACKED_PICKLES:
        pfmt_auditor_add_finding(auditor, PFMT_RULE_UNSUPPORTED, position,
                                 "it may hold pickles, under a compression that pfmt lacks");
        return PFMT_OK;
    default:
        return pfmt_fail_flaw(auditor->error,
                              strstr(record->name, "truncated") ? PFMT_FLAW_TRUNCATED
                                                                : PFMT_FLAW_OTHER,
                              "", "HDF5 cannot read it: %s", record->name);
    }
}

static pfmt_status serve(child_link *self)
{
    for (;;) {
        pfmt_hdf5_record record;
        PFMT_TRY(transfer(self, &record, sizeof record, false));
        record.name[sizeof record.name - 1] = '\0';
        if (record.kind == PFMT_HDF5_DONE)
            return PFMT_OK;
        PFMT_TRY(take_record(self, &record));
    }
}

static pfmt_status audit(const pfmt_auditor *auditor, pfmt_checkpoint *checkpoint)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return pfmt_fail_errno(auditor->error, "start a reader for HDF5", auditor->name);
    const pid_t child = fork();
    if (child == 0)
        pfmt_hdf5_child_main(ends[1], auditor->input->size);
    child_link self = {auditor, checkpoint, ends[0]};
    pfmt_status status =
        child < 0 ? pfmt_fail_errno(auditor->error, "start a reader for HDF5", auditor->name)
                  : PFMT_OK;
    close(ends[1]);
    if (child > 0) {
        status = serve(&self);
        kill(child, SIGKILL);
        while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
            continue;
    }
    close(ends[0]);
    pfmt_auditor_note_unseen(auditor, self.unseen_count,
                             "they are stored in chunks, or are no plain numbers");
    return status;
}

static bool has_signature(pfmt_file_head head)
{
    return pfmt_bytes_start_with(head.bytes, SIGNATURE);
}

/* libhdf5 also looks for the signature at byte 512, 1024, 2048 and so on. */
static pfmt_status find(pfmt_extent *found, const pfmt_input *input, pfmt_error *error)
{
    char start[sizeof SIGNATURE - 1];
    *found = (pfmt_extent){0, 0};
    for (uint64_t offset = 0; found->size == 0 && offset + sizeof start <= input->size;
         offset = offset ? 2 * offset : FIRST_LATER_START) {
        PFMT_TRY(pfmt_input_read(input, (pfmt_extent){offset, sizeof start}, start, error));
        if (memcmp(start, SIGNATURE, sizeof start) == 0)
            *found = (pfmt_extent){offset, sizeof start};
    }
    return PFMT_OK;
}

const pfmt_format pfmt_format_hdf5 = {
    .name = "hdf5",
    .content = PFMT_HOLDS_TENSORS,
    .names = PFMT_NAMES({"*.h5", PFMT_NAME_MODEL}, {"*.hdf5", PFMT_NAME_MODEL}),
    .has_signature = has_signature,
    .find = find,
    .audit = audit,
};

static bool has_keras_members(const pfmt_archive *zip)
{
    return pfmt_archive_find(zip, "config.json") && pfmt_archive_find(zip, "metadata.json") &&
           (pfmt_archive_find(zip, "model.weights.*") ||
            pfmt_archive_find(zip, "model_*.weights.h5"));
}

/* Its config and its weights are audited as the files that they are. */
const pfmt_format pfmt_format_keras = {
    .name = "keras",
    .content = PFMT_HOLDS_FILES,
    .names = PFMT_NAMES({"*.keras", PFMT_NAME_MODEL}),
    .has_members = has_keras_members,
    .list_members = pfmt_archive_read,
};
