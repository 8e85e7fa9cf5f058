#include "background.h"
#include "command.h"
#include "describe.h"

#include <unistd.h>

static pfmt_status mount(session *run)
{
    const char *folder = run->line.operands[1];
    const bool stays = session_option(run, OPTION_FOREGROUND) != NULL;
    int link = -1;
    if (!stays)
        TRY(background_fork(&link, &run->error));
    TRY(session_open_reader(run, run->line.operands[0]));
    const char *path = pfmt_reader_path(run->reader);
    TRY(pfmt_mount_new(&run->mount, run->reader, folder, &run->error));
    TRY(pfmt_mount_watch(run->mount, run->policy, run->keyring, &run->error));

    session_say(run, "mounted %s on %s; `fusermount3 -u` frees the folder", path, folder);
    session_merge(run, run->result,
                  json_pack("{s:o, s:o, s:o, s:i}", "file", text_json(path), "model",
                            describe_model(run->reader), "folder", text_json(folder), "pid",
                            (int)getpid()));
    session_publish_result(run);
    if (run->outcome != EXIT_GOOD)
        return PFMT_OK;
    if (!stays)
        background_detach(link);
    run->is_detached = !stays;
    return pfmt_mount_serve(run->mount, &run->error);
}

const command mount_command = {
    .name = "mount",
    .synopsis = "FILE DIR [--foreground]",
    .summary = "show the verified files as a read-only folder",
    .details =
        "Shows in DIR the files that `unpack` would write, so that any program loads them with\n"
        "nothing unpacked. Every byte is verified before it is served, and damage is repaired.\n"
        "Reading what cannot be repaired is an I/O error. Only you can read DIR, which must be\n"
        "empty or missing. The command returns when DIR is ready, and later warnings go to the\n"
        "system's log. It needs FUSE. FILE can be a reference, as `pull` takes it.\n"
        "Once the policy refuses the model, no file in DIR can be opened any more.",
    .examples = "  pfmt mount model.pdm model\n"
                "  fusermount3 -u model",
    .options = OPTION(FOREGROUND) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = mount,
};
