#include "command.h"
#include "writing.h"

static pfmt_status seal(session *run)
{
    pfmt_write_options options;
    const char *path = run->line.operands[0];
    const pfmt_remote_options remote = session_remote_options(run);
    if (pfmt_is_remote(path, &remote))
        return usage_error(&run->error, "only files on a disk can be sealed; download them first");
    TRY(writing_prepare(run, &options, &path));
    TRY(pfmt_seal(path, run->key, &options, &run->runtime, &run->error));
    return writing_report(run, path);
}

const command seal_command = {
    .name = "seal",
    .synopsis = "PATH",
    .summary = "sign a file or a folder where it lies, and add parity beside it",
    .details =
        "Writes PATH/pfmt.seal for a folder, and PATH.seal for a file. The files stay as they\n"
        "are, so every program still reads them, and PATH then works wherever a .pdm does.\n"
        "The default --rate is 0.97, which takes under 4% of a large model.\n"
        "\n"
        "As with `pfmt pack`, nothing is signed if a file is broken or dangerous, holds a\n"
        "secret, or is a link out of the folder.",
    .examples = "  pfmt seal my-model/ && pfmt verify my-model/\n"
                "  pfmt seal model-Q4_K_M.gguf --key release --release 3\n"
                "  pfmt seal checkpoint-500/ --exclude '*.log' --rate 0.875",
    .options = WRITER_OPTIONS & ~(OPTION(OUTPUT) | OPTION(NO_COMPRESS) | TRANSFER_OPTIONS),
    .least_operands = 1,
    .most_operands = 1,
    .run = seal,
};
