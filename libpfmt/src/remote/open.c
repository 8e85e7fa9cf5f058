/* Opens the places that a reader is given, which may be references. */
#include "core/base/path.h"
#include "core/container/disk_shelf.h"
#include "core/container/seals.h"
#include "remote/http/url.h"
#include "remote/input.h"
#include "remote/shelf.h"
#include "remote/table.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* Of a folder's plain files, a reference names the folder, or else one of those files. */
static pfmt_status take_for_folder(pfmt_remote *remote, const char *own)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", own, remote->named);
    if (remote->transport == &pfmt_transport_url && access(path, F_OK) != 0)
        PFMT_TRY(pfmt_url_enter_folder(remote));
    remote->named = NULL;
    return PFMT_OK;
}

/* `sealed` is the path of the sealed files that the place lends to, or NULL. */
static pfmt_status choose(const pfmt_remote_file **file, pfmt_remote *remote, const char *sealed)
{
    remote->takes_plain_files = sealed != NULL;
    PFMT_TRY(remote->transport->list(remote));
    if (!sealed)
        return pfmt_remote_choose_model(file, remote);
    PFMT_TRY(pfmt_remote_find_seal(file, remote));
    const bool is_folder = pfmt_is_folder(sealed) || pfmt_is_folder_seal_name(sealed);
    if (*file || !remote->named)
        return PFMT_OK;
    return is_folder || pfmt_ends_with(remote->shown, "/") ? take_for_folder(remote, sealed)
                                                           : PFMT_OK;
}

pfmt_status pfmt_place_open(pfmt_input *input, const char *place, bool is_copy,
                            const pfmt_open_options *options, pfmt_error *error)
{
    pfmt_remote *remote;
    const pfmt_remote_file *file = NULL;
    const char *own = options->place;
    if (!options->remote || !pfmt_is_remote(place, options->remote))
        return pfmt_path_open(input, place, is_copy || options->copy_count > 0, error);
    const bool lends_to_seal = is_copy && own && (pfmt_path_is_sealed(own) || pfmt_is_folder(own));
    PFMT_TRY(pfmt_remote_new(&remote, place, options->remote, options->runtime, error));
    const pfmt_status status =
        pfmt_remote_pass_on(remote, choose(&file, remote, lends_to_seal ? own : NULL), error);
    if (status != PFMT_OK) {
        pfmt_remote_free(remote);
        return status;
    }
    const pfmt_remote_input_options use = {is_copy ? PFMT_READ_PIECES : PFMT_READ_ONCE,
                                           .owns_remote = true, options->policy,
                                           .joins_seal = true};
    remote->patience.recovers = true;
    return pfmt_remote_input_open(input, remote, file, use, error);
}
