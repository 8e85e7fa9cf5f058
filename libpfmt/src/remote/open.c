/* Opens the places that a reader is given, which may be references. */
#include "core/container/disk_shelf.h"
#include "core/container/reader.h"
#include "remote/input.h"
#include "remote/table.h"

pfmt_status pfmt_place_open(pfmt_input *input, const char *place, bool is_copy,
                            const pfmt_open_options *options, pfmt_error *error)
{
    pfmt_remote *remote;
    const pfmt_remote_file *file;
    if (!options->remote || !pfmt_is_remote(place, options->remote))
        return pfmt_path_open(input, place, is_copy || options->copy_count > 0, error);
    PFMT_TRY(pfmt_remote_open(&remote, place, options->remote, options->runtime, error));
    const pfmt_status status =
        pfmt_remote_pass_on(remote, pfmt_remote_choose_pdm(&file, remote), error);
    if (status != PFMT_OK) {
        pfmt_remote_free(remote);
        return status;
    }
    const pfmt_remote_input_options use = {is_copy ? PFMT_READ_PIECES : PFMT_READ_ONCE,
                                           .owns_remote = true, options->policy};
    remote->patience.recovers = true;
    return pfmt_remote_input_open(input, remote, file, use, error);
}
