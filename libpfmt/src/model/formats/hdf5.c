/* HDF5, in which Keras keeps weights and whole models, and Keras' own zip around it. */
#include "model/formats/hdf5_child.h"
#include "model/formats/table.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define SIGNATURE "\x89HDF\r\n\x1a\n"
#define MAX_CONFIG_SIZE (64 * PFMT_MIB)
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
    const pfmt_input text = pfmt_input_of_memory((pfmt_bytes){bytes, size}, auditor->name);
    return auditor->report_failure(
        auditor, pfmt_auditor_check_embedded_config(auditor, (pfmt_place){&text}, size));
}

static pfmt_status take_bytes(const child_link *self, const pfmt_hdf5_record *record)
{
    if (record->extent.size >
            (record->kind == PFMT_HDF5_READ ? PFMT_HDF5_MAX_READ : MAX_CONFIG_SIZE) ||
        record->extent.offset > INT64_MAX)
        return pfmt_fail(self->auditor->error, PFMT_ERR_LIMIT, "its config is larger than 64 MiB");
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

static const pfmt_name_pattern hdf5_names[] = {{"*.h5", PFMT_NAME_MODEL}, {0}};

const pfmt_format pfmt_format_hdf5 = {
    .name = "hdf5",
    .content = PFMT_HOLDS_TENSORS,
    .names = hdf5_names,
    .has_signature = has_signature,
    .audit = audit,
};

static bool has_keras_members(const pfmt_archive *zip)
{
    return pfmt_archive_find(zip, "config.json") && pfmt_archive_find(zip, "metadata.json") &&
           (pfmt_archive_find(zip, "model.weights.*") ||
            pfmt_archive_find(zip, "model_*.weights.h5"));
}

static const pfmt_name_pattern keras_names[] = {{"*.keras", PFMT_NAME_MODEL}, {0}};

/* Its config and its weights are audited as the files that they are. */
const pfmt_format pfmt_format_keras = {
    .name = "keras",
    .content = PFMT_HOLDS_FILES,
    .names = keras_names,
    .has_members = has_keras_members,
    .list_members = pfmt_archive_read,
};
