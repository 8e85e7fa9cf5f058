#include "follow/place.h"

#include "core/base/clock.h"
#include "core/base/path.h"
#include "core/trust/sidecar.h"
#include "remote/attestations.h"
#include "remote/fetch.h"
#include "remote/oci/name.h"
#include "remote/table.h"
#include "text/utf8.h"

#include <math.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#define LAYOUT_SCHEME "oci:"
#define MAX_NAME_SIZE 255

/* A brief visit takes this part of PFMT_RETRY_SECONDS, which by default is 5 seconds. */
#define BRIEF_SHARE (1.0 / 12)

/* Returns the folder and the tag, or NULL if the reference is no OCI layout. */
static const char *layout_of(const char *reference)
{
    const bool is_layout =
        pfmt_starts_with(reference, LAYOUT_SCHEME) && !pfmt_starts_with(reference, "oci://");
    return is_layout ? reference + strlen(LAYOUT_SCHEME) : NULL;
}

/* Links stay as they are, since they may be changed to lead to a newer file. */
static pfmt_status make_absolute(const char **out, const char *scheme, const char *path,
                                 pfmt_arena *arena, pfmt_error *error)
{
    char folder[PATH_MAX] = "";
    if (*path != '/' && !getcwd(folder, sizeof folder))
        return pfmt_fail_errno(error, "find the working folder for", path);
    while (pfmt_starts_with(path, "./"))
        path += strlen("./");
    *out = pfmt_arena_format(arena, "%s%s%s%s", scheme, folder, *folder ? "/" : "", path);
    if (!*out)
        return pfmt_fail_memory(error);
    return pfmt_is_text(pfmt_bytes_of(*out))
               ? PFMT_OK
               : pfmt_fail_in(error, PFMT_ERR_USAGE, path, "rename it", "its path is not UTF-8");
}

/* As for `push`, HOST/NAME needs no tag, unless there is a folder with the host's name. */
static bool is_reference(const char *text)
{
    char host[NAME_MAX + 1];
    snprintf(host, sizeof host, "%.*s", (int)strcspn(text, "/"), text);
    return pfmt_is_remote(text, NULL) || (pfmt_oci_starts_with_host(text) && access(host, F_OK));
}

static pfmt_status hide_secrets(pfmt_policy_place *place, pfmt_arena *arena, pfmt_error *error)
{
    pfmt_remote *remote;
    const pfmt_remote_options options = pfmt_policy_place_options(place);
    PFMT_TRY(pfmt_remote_new(&remote, place->address, &options, NULL, error));
    place->shown = pfmt_arena_copy(arena, remote->shown);
    pfmt_remote_free(remote);
    return place->shown ? PFMT_OK : pfmt_fail_memory(error);
}

pfmt_status pfmt_policy_place_parse(pfmt_policy_place *place, const char *text,
                                    const pfmt_remote_options *options, pfmt_arena *arena,
                                    pfmt_error *error)
{
    *place = (pfmt_policy_place){text, .is_remote = is_reference(text), options->plain_http};
    if (!*text || !pfmt_is_text(pfmt_bytes_of(text)))
        return pfmt_fail(error, PFMT_ERR_USAGE, "the place is empty, or is not UTF-8");
    if (options->ca_file)
        PFMT_TRY(make_absolute(&place->ca_file, "", options->ca_file, arena, error));
    if (!place->is_remote) {
        PFMT_TRY(pfmt_output_check_name(text, error));
        PFMT_TRY(make_absolute(&place->address, "", text, arena, error));
        place->shown = place->address;
        return PFMT_OK;
    }
    if (layout_of(text))
        PFMT_TRY(make_absolute(&place->address, LAYOUT_SCHEME, layout_of(text), arena, error));
    return hide_secrets(place, arena, error);
}

pfmt_remote_options pfmt_policy_place_options(const pfmt_policy_place *place)
{
    return (pfmt_remote_options){sizeof(pfmt_remote_options), place->ca_file, place->plain_http};
}

const char *pfmt_policy_place_name(const pfmt_policy_place *place, pfmt_arena *arena)
{
    const size_t length = strlen(place->shown);
    if (place->is_remote && !layout_of(place->shown) && length <= MAX_NAME_SIZE)
        return place->shown;
    return pfmt_arena_format(arena, "policy-%08x", (unsigned)XXH3_64bits(place->shown, length));
}

static bool goes_on(void *user, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    pfmt_visit *visit = user;
    if (pfmt_job_advance(visit->job, 0, NULL) != PFMT_OK)
        return false;
    visit->is_late = pfmt_clock_now() > visit->deadline;
    return !visit->is_late;
}

static void pass_notice_on(void *user, const char *message)
{
    pfmt_job_notice(((pfmt_visit *)user)->job, "%s", message);
}

static pfmt_status check_size(uint64_t size, pfmt_error *error)
{
    if (size <= PFMT_MAX_PUBLISHED_SIZE)
        return PFMT_OK;
    return pfmt_fail_hint(error, PFMT_ERR_LIMIT, "check that this is the policy's place",
                          "it is larger than 8 MiB, which no published policy is");
}

static pfmt_status read_file(pfmt_visit *visit, pfmt_error *error)
{
    pfmt_input file;
    PFMT_TRY(pfmt_input_open(&file, visit->place->address, error));
    visit->size = file.size;
    pfmt_status status = check_size(file.size, error);
    if (status == PFMT_OK)
        status = pfmt_input_load(&visit->bytes, &file, (pfmt_extent){0, file.size}, error);
    pfmt_input_close(&file);
    return status;
}

/* One request takes it all, so that no two versions can mix. */
static pfmt_status download(pfmt_visit *visit)
{
    pfmt_remote *remote = visit->remote;
    PFMT_TRY(remote->transport->list(remote));
    PFMT_TRY(pfmt_remote_choose_pdm(&visit->file, remote));
    const uint64_t listed = pfmt_remote_file_size(visit->file);
    if (listed != PFMT_UNKNOWN_SIZE)
        PFMT_TRY(check_size(listed, &remote->error));
    const uint64_t wanted = pfmt_min(listed, PFMT_MAX_PUBLISHED_SIZE + 1);
    if (!(visit->bytes = pfmt_allocate(wanted, 1)))
        return pfmt_fail_memory(&remote->error);
    pfmt_byte_range range = {{0, wanted}, visit->bytes};
    PFMT_TRY(pfmt_fetch(remote, visit->file, &range, &remote->error));
    visit->size = range.arrived;
    return check_size(range.arrived, &remote->error);
}

pfmt_status pfmt_visit_open(pfmt_visit *visit, const pfmt_policy_place *place, pfmt_visit_kind kind,
                            pfmt_job *job, pfmt_error *error)
{
    const pfmt_remote_options options = pfmt_policy_place_options(place);
    const bool is_brief = kind == PFMT_VISIT_BRIEF;
    pfmt_patience patience;
    *visit = (pfmt_visit){place, .job = job};
    PFMT_TRY(pfmt_patience_init(&patience, error));
    visit->runtime =
        (pfmt_runtime){sizeof visit->runtime, 1, goes_on, is_brief ? NULL : pass_notice_on, visit};
    visit->seconds = is_brief ? ceil(patience.limit * BRIEF_SHARE) : INFINITY;
    visit->deadline = pfmt_clock_now() + visit->seconds;
    if (!place->is_remote)
        return pfmt_visit_pass_on(visit, read_file(visit, error), error);
    PFMT_TRY(pfmt_remote_new(&visit->remote, place->address, &options, &visit->runtime, error));
    visit->remote->patience.allows_retries &= !is_brief;
    return pfmt_visit_pass_on(visit, pfmt_remote_pass_on(visit->remote, download(visit), error),
                              error);
}

pfmt_status pfmt_visit_attestations(uint8_t **out, size_t *size, pfmt_visit *visit,
                                    pfmt_error *error)
{
    const pfmt_status status =
        visit->remote ? pfmt_remote_get_attestations(out, size, visit->remote, visit->file, error)
                      : pfmt_sidecar_read(out, size, visit->place->address, error);
    return pfmt_visit_pass_on(visit, status, error);
}

pfmt_status pfmt_visit_pass_on(const pfmt_visit *visit, pfmt_status status, pfmt_error *error)
{
    if (status == PFMT_ERR_CANCELLED && visit->is_late)
        status = pfmt_fail_hint(error, PFMT_ERR_IO,
                                "check the network; the limit is a twelfth of PFMT_RETRY_SECONDS",
                                "it did not arrive within %.0f s", visit->seconds);
    return pfmt_error_locate(error, status, visit->place->shown);
}

void pfmt_visit_close(pfmt_visit *visit)
{
    pfmt_remote_free(visit->remote);
    free(visit->bytes);
    *visit = (pfmt_visit){0};
}
