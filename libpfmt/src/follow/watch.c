/* Judging a mounted model again, whenever one of its files is opened. */
#include "core/base/clock.h"
#include "core/trust/approvals.h"
#include "follow/current.h"
#include "keys/keyring.h"
#include "mount/file_system.h"

#include <math.h>

/* A program may open thousands of files at once, so the policy is read only this often. */
#define READ_SECONDS 1

typedef struct {
    pfmt_reader *reader;
    const pfmt_keyring *keyring;
    const char *path; /* of the policy, if that is a file */
    pfmt_policy_cache *cache;
    const pfmt_policy *policy; /* the first one, or `latest` */
    pfmt_policy *latest;
    double read_again_at;
    pfmt_attestations attestations;
    bool has_sought_attestations; /* since the policy was read */
} watcher;

static pfmt_status choose(pfmt_policy **out, uint64_t *time_left, watcher *self, pfmt_error *error)
{
    pfmt_keyring *keyring = NULL;
    if (self->keyring && !self->path)
        PFMT_TRY(pfmt_keyring_open_again(&keyring, self->keyring, error));
    const pfmt_current_options options = {sizeof options, self->path, keyring, self->cache};
    const pfmt_status status =
        pfmt_policy_choose(out, time_left, &options, pfmt_reader_job(self->reader), error);
    pfmt_keyring_free(keyring);
    return status;
}

/* A pipe cannot be read twice, and a temporary file may be gone. Their policies stay. */
static pfmt_status read_policy(watcher *self, pfmt_error *error)
{
    uint64_t time_left = UINT64_MAX;
    struct stat file;
    if (!self->path || (stat(self->path, &file) == 0 && S_ISREG(file.st_mode))) {
        pfmt_policy *policy;
        PFMT_TRY(choose(&policy, &time_left, self, error));
        if (!pfmt_same_text(policy->info->failure, self->policy->info->failure))
            pfmt_policy_tell_of_failure(policy, pfmt_reader_job(self->reader));
        pfmt_policy_free(self->latest);
        self->policy = self->latest = policy;
    }
    self->read_again_at = pfmt_clock_now() + fmin(READ_SECONDS, (double)time_left / 1000);
    self->has_sought_attestations = false;
    return PFMT_OK;
}

/* A new policy may ask for approvals that were made after the model was mounted. */
static pfmt_status check_approvals(watcher *self, pfmt_error *error)
{
    const char *name = pfmt_reader_model(self->reader)->name;
    const pfmt_status status =
        pfmt_policy_check_approvals(self->policy, name, &self->attestations, error);
    if (status == PFMT_OK || self->has_sought_attestations)
        return status;
    self->has_sought_attestations = true;
    PFMT_TRY(pfmt_reader_seek_attestations(&self->attestations, self->reader, self->policy, error));
    return pfmt_policy_check_approvals(self->policy, name, &self->attestations, error);
}

static pfmt_status admit(void *context, pfmt_error *error)
{
    watcher *self = context;
    if (pfmt_clock_now() >= self->read_again_at)
        PFMT_TRY(read_policy(self, error));
    PFMT_TRY(pfmt_reader_check_policy(self->reader, self->policy, error));
    return check_approvals(self, error);
}

static void release(void *context)
{
    watcher *self = context;
    pfmt_attestations_release(&self->attestations);
    pfmt_policy_free(self->latest);
    pfmt_policy_cache_free(self->cache);
    free(self);
}

/* Those that have let the model in go on counting, even if its place is gone. */
static pfmt_status keep_attestations(watcher *self, pfmt_error *error)
{
    const pfmt_model_info *model = pfmt_reader_model(self->reader);
    pfmt_attestations *set;
    if (!pfmt_policy_needs_approvals(self->policy, model->name))
        return PFMT_OK;
    PFMT_TRY(pfmt_reader_attestation_set(&set, self->reader, error));
    char *lines = pfmt_attestations_format(set);
    const pfmt_status status =
        lines ? pfmt_attestations_add(&self->attestations, pfmt_bytes_of(lines), model->id,
                                      self->policy, error)
              : pfmt_fail_memory(error);
    free(lines);
    return status;
}

pfmt_status pfmt_mount_watch(pfmt_mount *mount, const pfmt_policy *policy,
                             const pfmt_keyring *keyring, pfmt_error *error)
{
    pfmt_file_system *files = pfmt_mount_file_system(mount);
    const pfmt_policy_info *info = policy->info;
    if (!info || files->doorman.context)
        return pfmt_fail(error, PFMT_ERR_USAGE,
                         "a mount is watched once, with a policy from pfmt_policy_current");
    const bool is_file = !strcmp(info->source, "option") || !strcmp(info->source, "variable");
    watcher *self = malloc(sizeof *self);
    if (!self)
        return pfmt_fail_memory(error);
    *self =
        (watcher){files->windows.reader, keyring, is_file ? info->place : NULL, .policy = policy};
    files->doorman = (pfmt_doorman){admit, release, self};
    PFMT_TRY(pfmt_policy_cache_new(&self->cache, error));
    PFMT_TRY(keep_attestations(self, error));
    /* This fills the cache, so that a policy that could not be stored outlasts an outage. */
    return info->root ? read_policy(self, error) : PFMT_OK;
}
